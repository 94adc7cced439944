import { isAdapter } from '../model/adapter/files.js';
import { overlay } from '../model/adapter/overlay.js';
import { readAdapterSettings } from '../model/adapter/settings.js';
import { baseOf } from '../model/derived-models.js';
import { readConfig } from '../model/facts.js';
import { commitsOf, fingerprintOf } from '../model/identity.js';
import { isRepoId, modelName } from '../model/names.js';
import type { RepoFile, Snapshot } from '../model/source.js';
import { weightFilesIn } from '../model/weights/choose.js';
import { Refusal, hasCode, keepRefusal } from '../support/errors.js';
import { truncate } from '../support/format.js';

/** Where a source comes from, pinned to its present state. */
export interface Origin {
  snapshot: Snapshot;
  revision: string;
  folder?: string;
  /** The folder of the repo that the link names. */
  dir?: string;
  /** As in `Source`. */
  seenAt?: number;
  pinned?: true;
  /** For a folder, whose files have no hashes: when each was last changed. */
  dateOf?: (file: RepoFile) => number | undefined;
  /** For an adapter, whose snapshot then reads as the base with the adapter's files laid over it. */
  base?: Origin;
  /** The adapter names a base that can be had, and this is another. */
  hasOtherBase?: boolean;
  warnings?: string[];
}

export interface Openers {
  /** Opens what a user gave. */
  given(link: string): Promise<Origin>;
  /** Opens what an adapter's config names, unless that cannot be a model to be had from here. */
  named(name: string, revision?: string): Promise<Origin> | undefined;
}

/** How the names of Unsloth's and mlx-community's quants end. */
const QUANT_SUFFIX = /((-unsloth)?-bnb|-mlx)?-[2-8]bit$/i;

/** Finds an adapter's base. Any other source comes back as it is. */
export async function withBase(origin: Origin, given: string | undefined, open: Openers): Promise<Origin> {
  const { snapshot } = origin;
  if (!isAdapter(snapshot)) {
    if (given === undefined) return origin;
    throw new Refusal(
      'invalid_option',
      `${snapshot.id} is not a LoRA adapter, so it has no base. Leave that option out.`,
    );
  }
  const settings = await readAdapterSettings(snapshot);
  const ownName = settings.base_model_name_or_path.trim() || (baseOf(snapshot) ?? '');
  const openOwn = (): Promise<Origin | undefined> => unlessAbsent(open.named(ownName, settings.revision ?? undefined));
  const [name, first] = given === undefined ? [ownName, await openOwn()] : [given, await open.given(given)];
  const base = await unquantized(name, first, open);
  if (!base) throw needsBase(snapshot, name, first !== undefined);

  async function isOther(chosen: Origin): Promise<boolean> {
    const listed = baseOf(snapshot);
    const own =
      (await unquantized(ownName, await openOwn(), open)) ??
      (listed === undefined ? undefined : await unlessAbsent(open.named(listed)));
    // Anyone can put weights in someone's repo as a pull request, so its name alone proves nothing.
    return own !== undefined && (own.snapshot.id !== chosen.snapshot.id || !hasSameWeights(own, chosen));
  }
  const note = `The adapter was trained on the quantized ${first?.snapshot.id ?? name}, and is merged into its 16-bit original, ${base.snapshot.id}.`;
  return {
    ...origin,
    snapshot: await overlay(snapshot, base.snapshot),
    base,
    // A base of its own that is gated, private or unreadable is still its own.
    hasOtherBase:
      given !== undefined && base.folder === undefined && (await isOther(base).catch(keepRefusal)) !== false,
    warnings: [...(origin.warnings ?? []), ...(base === first ? [] : [note])],
  };
}

/** The model itself, or its 16-bit original if it is quantized or gone. */
async function unquantized(name: string, found: Origin | undefined, open: Openers): Promise<Origin | undefined> {
  return found && !(await isQuantized(found)) ? found : originalOf(found?.snapshot.id ?? name, found?.snapshot, open);
}

function hasSameWeights(one: Origin, other: Origin): boolean {
  const [ours, theirs] = [one, other].map(({ snapshot }) => fingerprintOf(weightFilesIn(snapshot)));
  return commitsOf(one) === commitsOf(other) || (ours !== undefined && ours === theirs);
}

async function originalOf(id: string, quant: Snapshot | undefined, open: Openers): Promise<Origin | undefined> {
  const listed = quant && baseOf(quant);
  // The card of a quantized fine-tune may name the model before the fine-tuning.
  const isOriginal =
    listed !== undefined &&
    (quant?.card.base_model_relation === 'quantized' ||
      modelName(id).replace(QUANT_SUFFIX, '').toLowerCase() === modelName(listed).toLowerCase());
  for (const name of [
    ...(QUANT_SUFFIX.test(id) ? [id.replace(QUANT_SUFFIX, '')] : []),
    ...(isOriginal ? [listed] : []),
  ]) {
    const found = await unlessAbsent(open.named(name));
    if (found && !(await isQuantized(found))) return found;
  }
  return undefined;
}

async function isQuantized({ snapshot }: Origin): Promise<boolean> {
  const found = await readConfig(snapshot).catch(keepRefusal);
  if (found instanceof Refusal && found.code !== 'already_quantized') throw found;
  return found instanceof Refusal;
}

async function unlessAbsent(opening: Promise<Origin> | undefined): Promise<Origin | undefined> {
  return opening?.catch((error: unknown) => {
    if (hasCode(error, 'model_not_found')) return undefined;
    throw error;
  });
}

function needsBase(adapter: Snapshot, name: string, isQuant: boolean): Refusal {
  const what = isQuant
    ? 'which is quantized and names no 16-bit original'
    : isRepoId(name)
      ? 'which is not on the Hub, or is private'
      : "which is a path on its trainer's machine";
  const cause = name === '' ? 'does not name its base' : `was trained on ${truncate(name, 160)}, ${what}`;
  const guess = baseOf(adapter);
  const next = `Name the base yourself, with base:${guess !== undefined && guess !== name ? guess : 'owner/name'}.`;
  return new Refusal('needs_base', `The adapter ${adapter.id} ${cause}. ${next}`);
}
