import { z } from 'zod';
import { Refusal } from '../../support/errors.js';
import { plural, truncate } from '../../support/format.js';
import { isAdapter, isAdapterFile } from '../adapter/files.js';
import { baseOf } from '../derived-models.js';
import { parseModelJson } from '../json.js';
import { LIMITS } from '../limits.js';
import { type RepoFile, type Snapshot, readWhole } from '../source.js';
import { USE_SAFETENSORS } from './pytorch.js';

/** In the order in which `transformers` prefers them. */
const KINDS = [
  { single: 'model.safetensors', pattern: /^[^/]+\.safetensors$/ },
  { single: 'pytorch_model.bin', pattern: /^pytorch_model[^/]*\.bin$/ },
] as const;
type Kind = (typeof KINDS)[number];

const SHARD = /^(.+)-(\d{1,6})-of-(\d{1,6})(\.\w+)$/;
/** Mistral publishes each model a second time, in a layout of its own. */
const SECOND_COPY = /^consolidated/;
const UNFINISHED = 'Its upload may be unfinished: try again later.';
const MAX_FOLDERS_NAMED = 5;
const MAX_SETS = 16;

/** The files of the preferred kind that may hold a model's weights, leftovers included. */
export function weightFilesIn(snapshot: Pick<Snapshot, 'files'>): RepoFile[] {
  return kindsIn(snapshot).map((kind) => filesOfKind(snapshot, kind))[0] ?? [];
}

/** Picks one whole set of weights, and the one that `transformers` would where there are several. */
export async function weightsOf(snapshot: Snapshot): Promise<RepoFile[]> {
  let missing: string[] | undefined;
  for (const kind of kindsIn(snapshot)) {
    const all = filesOfKind(snapshot, kind);
    const lacking = (set: Set<string>): string[] => [...set].filter((it) => !all.some(({ path }) => path === it));
    for (const rank of await candidatesIn(snapshot, all, kind)) {
      const [whole, other] = rank.filter((set) => lacking(set).length === 0);
      if (whole && other) throw severalSets(snapshot, whole, other);
      if (whole) return all.filter(({ path }) => whole.has(path));
      missing ??= rank[0] && lacking(rank[0]);
    }
  }
  if (!missing) throw await noWeights(snapshot);
  const which = `${plural(missing.length, 'weight file')}, such as ${truncate(missing[0] ?? '', 80)}`;
  throw new Refusal('missing_shards', `${snapshot.id} lacks ${which}. ${UNFINISHED}`);
}

/** Names the weight files that were passed over, as one of them may be what the author meant. */
export function leftoverWarnings(snapshot: Snapshot, chosen: readonly RepoFile[]): string[] {
  const left = weightFilesIn(snapshot).filter((file) => !chosen.includes(file) && !SECOND_COPY.test(file.path));
  if (!left[0] || !chosen[0]) return [];
  const [used, unused] = [truncate(chosen[0].path, 80), truncate(left[0].path, 80)];
  return [
    `The weights are read from ${used}${chosen.length > 1 ? ' and its other shards' : ''}. That leaves out ${plural(left.length, 'other weight file')}, such as ${unused}.`,
  ];
}

export async function noWeights(snapshot: Snapshot): Promise<Refusal> {
  const { id, files, card } = snapshot;
  const base = baseOf(snapshot);
  const has = (name: RegExp): boolean => files.some(({ path }) => name.test(path));
  if (has(/\.gguf$/i)) {
    const next = base
      ? `Use ${base}, which they were made from.`
      : 'Link to the original model, with safetensors weights.';
    return new Refusal('gguf_only', `${id} holds only GGUF files. ${next}`);
  }
  if (has(/^(?!training_args)[^/]*\.(bin|pth|pt|ckpt)$/)) {
    return new Refusal(
      'bin_only',
      `${id} has PyTorch weights only in a layout that transformers does not load. ${USE_SAFETENSORS}`,
    );
  }
  if (KINDS.some(({ single }) => files.some(({ path }) => path === `${single}.index.json`)))
    return new Refusal('missing_shards', `${id} has an index but none of its weight files. ${UNFINISHED}`);
  // Its quants are in folders or on branches.
  if (base && (card.base_model_relation === 'quantized' || /gguf|exl[23]/i.test(id)))
    return new Refusal('no_weights', `${id} holds quants, not a model's own weights. Use ${base} instead.`);
  const folders = ((await snapshot.subfolders?.()) ?? []).filter(holdsModel).map(({ dir = '' }) => truncate(dir, 80));
  const [first] = folders;
  const how = snapshot.revision === null ? 'Give one of them.' : `Link to one, as in ${id}/tree/main/${first ?? ''}.`;
  const next =
    first === undefined
      ? 'Check the link and its branch.'
      : `There are models in its folders: ${folders.slice(0, MAX_FOLDERS_NAMED).join(', ')}. ${how}`;
  return new Refusal('no_weights', `${id} has no safetensors weights at its top level. ${next}`);
}

/** Whether a folder has a model or an adapter of its own. */
export function holdsModel(folder: Snapshot): boolean {
  const hasConfig = folder.files.some(({ path }) => path === 'config.json');
  return isAdapter(folder) || (hasConfig && weightFilesIn(folder).length > 0);
}

/** A safetensors file under some other name, such as a value head's, does not come before PyTorch files under the usual one. */
function kindsIn(snapshot: Pick<Snapshot, 'files'>): Kind[] {
  const hasUsualName = (kind: Kind): boolean =>
    filesOfKind(snapshot, kind).some(({ path }) => path === kind.single || SHARD.test(path));
  return KINDS.filter((kind) => filesOfKind(snapshot, kind).length > 0).sort(
    (a, b) => Number(hasUsualName(b)) - Number(hasUsualName(a)),
  );
}

function filesOfKind({ files }: Pick<Snapshot, 'files'>, { pattern }: Kind): RepoFile[] {
  return files.filter(({ path }) => pattern.test(path) && !isAdapterFile(path));
}

/** The sets of files that may be the model, in ranks of which the first is the most trusted. */
async function candidatesIn(snapshot: Snapshot, all: RepoFile[], kind: Kind): Promise<Set<string>[][]> {
  const paths = all.map(({ path }) => path);
  const hasSingle = paths.includes(kind.single);
  const indexed = hasSingle && paths.length === 1 ? undefined : await indexedShards(snapshot, kind);
  // An index that leaves the single file out is left over from an earlier upload.
  if (hasSingle && !indexed?.has(kind.single)) return [[new Set([kind.single])]];
  const named = namedShards(paths);
  if (!indexed) return [named.length > 0 ? named : [new Set(paths)]];
  // An index of which some files are there belongs to an upload that is still going on.
  const isStale = !paths.some((path) => indexed.has(path));
  return isStale ? [[indexed], named] : [[indexed]];
}

async function indexedShards(snapshot: Snapshot, { single }: Kind): Promise<Set<string> | undefined> {
  const name = `${single}.index.json`;
  const bytes = await readWhole(snapshot, name, LIMITS.tokenizerBytes);
  if (!bytes) return undefined;
  const json = parseModelJson(bytes, name, LIMITS.tensors);
  const index = z.object({ weight_map: z.record(z.string(), z.unknown()) }).safeParse(json);
  const shards = new Set(Object.values(index.data?.weight_map ?? {}).filter((it) => typeof it === 'string'));
  if (shards.size === 0) throw new Refusal('invalid_index', `${name} lists no weights. Ask the author to fix it.`);
  if (shards.size > LIMITS.shards)
    throw new Refusal('over_limit', `${name} lists over ${LIMITS.shards} weight files. Check the link.`);
  return shards;
}

/** Without an index, a name such as `model-00001-of-00004` still says which files there should be. */
function namedShards(paths: string[]): Set<string>[] {
  const sets = new Map<string, Set<string>>();
  for (const [, stem, number = '', total = '', ending = ''] of paths.map((path) => SHARD.exec(path) ?? [])) {
    if (stem === undefined) continue;
    const nameOf = (index: number): string =>
      `${stem}-${String(index + 1).padStart(number.length, '0')}-of-${total}${ending}`;
    if (sets.has(nameOf(0)) || sets.size >= MAX_SETS) continue;
    sets.set(nameOf(0), new Set(Array.from({ length: Math.min(Number(total), LIMITS.files) }, (_, at) => nameOf(at))));
  }
  const own = [...sets].filter(([first]) => !SECOND_COPY.test(first));
  return (own.length > 0 ? own : [...sets]).map(([, set]) => set);
}

function severalSets({ id }: Snapshot, ...sets: Set<string>[]): Refusal {
  const names = sets.map(([first = '']) => truncate(first, 80)).join(' and ');
  const message = `${id} has two whole sets of weights, which begin with ${names}, and no index says which is the model. Ask its author to delete the older one.`;
  return new Refusal('invalid_index', message);
}
