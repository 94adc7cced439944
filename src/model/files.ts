import { z } from 'zod';
import { isAdapterFile } from './adapter/files.js';
import { baseOf } from './derived-models.js';
import { parseModelJson } from './json.js';
import { LIMITS } from './limits.js';
import { type RepoFile, type Snapshot, readWhole } from './source.js';
import { isLicenseFile } from './inherited.js';
import { Refusal } from '../support/errors.js';
import { plural, truncate } from '../support/format.js';

const INDEX = 'model.safetensors.index.json';
const UNFINISHED = 'Its upload may be unfinished: try again later.';
const SHARD = /^(.+)-(\d{1,6})-of-(\d{1,6})\.safetensors$/;

/** Data only: no file that an engine could run is ever fetched. */
const SIDE_FILES = new Set([
  'config.json',
  'generation_config.json',
  'tokenizer.json',
  'tokenizer_config.json',
  'tokenizer.model',
  'special_tokens_map.json',
  'added_tokens.json',
  'vocab.json',
  'merges.txt',
  'tekken.json',
  'chat_template.jinja',
  'chat_template.json',
  'preprocessor_config.json',
  'processor_config.json',
  'video_preprocessor_config.json',
]);

export function sideFilesOf(snapshot: Pick<Snapshot, 'files'>): RepoFile[] {
  return snapshot.files.filter(({ path }) => SIDE_FILES.has(path) || isLicenseFile(path));
}

/** Picks the weights as `transformers` would, leaving out second copies such as Mistral's `consolidated` file. */
export async function weightsOf(snapshot: Snapshot): Promise<RepoFile[]> {
  const all = snapshot.files.filter(({ path }) => path.endsWith('.safetensors') && !isAdapterFile(path));
  const single = all.find((file) => file.path === 'model.safetensors');
  if (single && all.length === 1) return [single];
  if (all.length === 0) throw noSafetensors(snapshot);

  const indexed = await indexedShards(snapshot);
  // An index that leaves the single file out is left over from an earlier upload.
  if (single && !indexed?.has(single.path)) return [single];
  const wanted = indexed ?? namedShards(all);
  const missing = [...wanted].filter((path) => !all.some((file) => file.path === path));
  if (missing.length > 0) {
    const which = `${plural(missing.length, 'weight file')}, such as ${truncate(missing[0] ?? '', 80)}`;
    throw new Refusal('missing_shards', `${snapshot.id} lacks ${which}. ${UNFINISHED}`);
  }
  return all.filter((file) => wanted.has(file.path));
}

export function noSafetensors(snapshot: Snapshot): Refusal {
  const { id, files, card } = snapshot;
  const base = baseOf(snapshot);
  const has = (name: RegExp): boolean => files.some(({ path }) => name.test(path));
  if (has(/\.gguf$/i) && !has(/^pytorch_model.*\.bin$/)) {
    const next = base
      ? `Use ${base}, which they were made from.`
      : 'Link to the original model, with safetensors weights.';
    return new Refusal('gguf_only', `${id} holds only GGUF files. ${next}`);
  }
  if (has(/^(?!training_args).*\.(bin|pth|pt|ckpt)$/)) {
    const next = 'Use a safetensors copy. If a pull request has one, add /tree/refs/pr/ and its number to the link.';
    return new Refusal('bin_only', `${id} has only PyTorch .bin weights, which can run code when read. ${next}`);
  }
  if (files.some(({ path }) => path === INDEX)) {
    return new Refusal('missing_shards', `${id} has an index but none of its weight files. ${UNFINISHED}`);
  }
  // Its quants are in folders or on branches.
  if (base && (card.base_model_relation === 'quantized' || /gguf|exl[23]/i.test(id)))
    return new Refusal('no_weights', `${id} holds quants, not a model's own weights. Use ${base} instead.`);
  return new Refusal('no_weights', `${id} has no safetensors weights at its top level. Check the link and its branch.`);
}

async function indexedShards(snapshot: Snapshot): Promise<Set<string> | undefined> {
  const bytes = await readWhole(snapshot, INDEX, LIMITS.tokenizerBytes);
  if (!bytes) return undefined;
  const json = parseModelJson(bytes, INDEX, LIMITS.tensors);
  const index = z.object({ weight_map: z.record(z.string(), z.unknown()) }).safeParse(json);
  const shards = new Set(Object.values(index.data?.weight_map ?? {}).filter((it) => typeof it === 'string'));
  if (shards.size === 0) throw new Refusal('invalid_index', `${INDEX} lists no weights. Ask the author to fix it.`);
  if (shards.size > LIMITS.shards) {
    throw new Refusal('over_limit', `${INDEX} lists over ${LIMITS.shards} weight files. Check the link.`);
  }
  return shards;
}

/** Without an index, a name such as `model-00001-of-00004` still says which files there should be. */
function namedShards(files: RepoFile[]): Set<string> {
  const paths = files.map((file) => file.path);
  const [, stem, number, total] = paths.map((path) => SHARD.exec(path)).find(Boolean) ?? [];
  if (stem === undefined || number === undefined || total === undefined) return new Set(paths);
  const nameOf = (index: number): string =>
    `${stem}-${String(index + 1).padStart(number.length, '0')}-of-${total}.safetensors`;
  return new Set(Array.from({ length: Math.min(Number(total), LIMITS.files) }, (_, index) => nameOf(index)));
}
