// What has happened to a source since a variant was made from it.
import { nativeFilesIn } from '../formats/source-facts.js';
import type { HubClient } from '../hub/http/client.js';
import { openSource } from '../hub/repos/source.js';
import { isAdapterFile } from '../model/adapter/files.js';
import { ASPECTS, type Aspects, aspectsOf } from '../model/aspects.js';
import { sideFilesOf } from '../model/files.js';
import { commitsOf, fingerprintOf, isSameSource } from '../model/identity.js';
import type { Source } from '../model/source.js';
import { isSameVocabulary } from '../model/tokenizer/vocabulary.js';
import { weightsOf } from '../model/weights/choose.js';
import { unlessRefused } from '../support/errors.js';
import type { Manifest, ManifestVariant, SourceState } from './manifest.js';

export type Change = keyof Aspects | 'other';
export type Recorded = SourceState & Pick<Manifest['source'], 'id' | 'local'>;

const WORDS: Record<Change, string> = {
  weights: 'weights',
  architecture: 'architecture settings',
  vocabulary: 'vocabulary',
  template: 'chat template',
  stopTokens: 'stop tokens',
  sampling: 'sampling defaults',
  processor: 'image or sound settings',
  license: 'licence',
  licenseFiles: 'licence files',
  other: 'settings',
};
const COMPARISON_TTL_MS = 600_000;

/** With a Hub, the earlier commit tells what its manifest does not. What cannot be told counts as a new model. */
export async function changesSince(recorded: Recorded, source: Source, hub?: HubClient): Promise<Change[]> {
  const isSame = isSameSource(recorded, source);
  if (isSame && !(recorded.aspects && source.aspects)) return [];
  const listed = differences(recorded.aspects, source, isSame);
  const isOpen = !recorded.aspects || (listed.includes('vocabulary') && !listed.includes('weights'));
  if (!isOpen || !hub || recorded.local || recorded.id !== source.id) return listed;
  const key = `changes of ${source.id} from ${commitsOf(recorded)} to ${commitsOf(source)}`;
  return (await hub.cached(key, COMPARISON_TTL_MS, () => lookUp(recorded, source, hub).catch(unlessRefused))) ?? listed;
}

function differences(before: SourceState['aspects'], { aspects }: Source, isSame: boolean): Change[] {
  if (!before || !aspects) return ['weights'];
  // A card that has stopped naming a licence was more likely overwritten than relicensed.
  const changes: Change[] = ASPECTS.filter((it) => aspects[it] && before[it] !== aspects[it]);
  return isSame || affectsUse(changes) ? changes : [...changes, 'other'];
}

async function lookUp(recorded: Recorded, source: Source, hub: HubClient): Promise<Change[]> {
  const earlier = await openSource(hub, recorded);
  const native = nativeFilesIn(earlier);
  const adapterFiles = earlier.files.filter(({ path }) => recorded.base && isAdapterFile(path));
  const files = [...(native.length > 0 ? native : await weightsOf(earlier)), ...sideFilesOf(earlier), ...adapterFiles];
  // The first release recorded only the commit.
  if (isSameSource({ ...recorded, fingerprint: fingerprintOf(files) }, source)) return [];
  const changes = differences(await aspectsOf(earlier, files), source, false);
  const isOnlySavedAgain =
    changes.includes('vocabulary') &&
    !changes.includes('weights') &&
    (await isSameVocabulary(earlier, await openSource(hub, source)));
  return isOnlySavedAgain ? [...changes.filter((it) => it !== 'vocabulary'), 'other'] : changes;
}

/** Whether the source has become another model, so that its quants have to be made again. */
export function needsRemake(changes: readonly Change[]): boolean {
  return changes.some((it) => it === 'weights' || it === 'architecture' || it === 'vocabulary');
}

/** Whether anything but the licence has changed. */
export function affectsUse(changes: readonly Change[]): boolean {
  return changes.some((it) => it !== 'license' && it !== 'licenseFiles');
}

export function recordOf({ source }: Manifest, variant: ManifestVariant): Recorded {
  return variant.source ? { ...variant.source, id: source.id, local: source.local } : source;
}

/** Whether one state of a source was seen after another. Earlier releases recorded no time. */
export function isLater(one: Pick<Source, 'seenAt'>, other: Pick<Source, 'seenAt'>): boolean {
  return (one.seenAt ?? 0) > (other.seenAt ?? 0);
}

/** Such as `The source's chat template and stop tokens changed.` */
export function describeChanges(changes: readonly Change[]): string {
  const named = changes.filter((it) => it !== 'other');
  const words = (named.length > 0 ? named : changes).map((it) => WORDS[it]);
  return `The source's ${new Intl.ListFormat('en-GB').format(words)} changed.`;
}
