import { isAdapter } from '../model/adapter/files.js';
import { overlay } from '../model/adapter/overlay.js';
import { readAdapterSettings } from '../model/adapter/settings.js';
import { baseOf } from '../model/derived-models.js';
import { readConfig } from '../model/facts.js';
import { isRepoId, modelName } from '../model/names.js';
import type { RepoFile, Snapshot } from '../model/source.js';
import { Refusal, hasCode, keepRefusal } from '../support/errors.js';
import { truncate } from '../support/format.js';

/** Where a source comes from, pinned to its present state. */
export interface Origin {
  snapshot: Snapshot;
  revision: string;
  folder?: string;
  /** For a folder, whose files have no hashes: when each was last changed. */
  dateOf?: (file: RepoFile) => number | undefined;
  /** For an adapter, whose snapshot then reads as the base with the adapter's files laid over it. */
  base?: Origin;
  warnings?: string[];
}

export interface Openers {
  /** Opens what a user gave. */
  given(link: string): Promise<Origin>;
  /** Opens what an adapter's config names, unless that cannot be a model to be had from here. */
  named(name: string, revision?: string): Promise<Origin> | undefined;
}

const BITSANDBYTES = /(-unsloth)?-bnb-[48]bit$/i;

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
  const name = given ?? (settings.base_model_name_or_path.trim() || (baseOf(snapshot) ?? ''));
  const first =
    given === undefined
      ? await unlessAbsent(open.named(name, settings.revision ?? undefined))
      : await open.given(given);

  const isUsable = first !== undefined && !(await isQuantized(first));
  const base = isUsable ? first : await originalOf(first?.snapshot.id ?? name, first?.snapshot, open);
  if (!base) throw needsBase(snapshot, name, first !== undefined);
  const note = `The adapter was trained on the quantized ${first?.snapshot.id ?? name}, and is merged into its 16-bit original, ${base.snapshot.id}.`;
  return { ...origin, snapshot: await overlay(snapshot, base.snapshot), base, warnings: isUsable ? [] : [note] };
}

async function originalOf(id: string, quant: Snapshot | undefined, open: Openers): Promise<Origin | undefined> {
  const listed = quant && baseOf(quant);
  // The card of a quantized fine-tune may name the model before the fine-tuning.
  const isOriginal =
    listed !== undefined &&
    (quant?.card.base_model_relation === 'quantized' ||
      modelName(id).replace(BITSANDBYTES, '').toLowerCase() === modelName(listed).toLowerCase());
  for (const name of [
    ...(BITSANDBYTES.test(id) ? [id.replace(BITSANDBYTES, '')] : []),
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
