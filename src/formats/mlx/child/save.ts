import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parseModelConfig } from '../../../model/config.js';
import { decodeFloats, encodeFloats, isFloatType } from '../../../model/floats.js';
import { stringifyLike } from '../../../model/json.js';
import type { Json } from '../../../model/mends/mend.js';
import { type Tensor, bitsOf, elementCount, encodeSafetensorsHeader } from '../../../model/safetensors.js';
import type { Encoding } from '../../../quantization/rounding/encoder.js';
import { heightOf, widthOf } from '../../../quantization/weights.js';
import { emptyFolder } from '../../../support/files.js';
import { sum } from '../../../support/format.js';
import { type Place, readAt, writeAt } from '../../../support/raw-file.js';
import { writeWhole } from '../../../support/write-whole.js';
import { copySideFiles } from '../../folder/output.js';
import { INDEX_FILE } from '../../folder/read-output.js';
import type { Recipe } from '../../recipe.js';
import { type Part, moduleOf } from '../modules.js';
import { type Scheme, USUAL_GROUP, bytesIn, widthWithin } from '../schemes.js';
import { type HalfType, splitGroups } from './codec.js';

/** A tensor, and where its rows lie: rounded if it has a scheme, and otherwise in the GGUF. */
export interface Made extends Encoding {
  part: Part;
  scheme?: Scheme;
}

interface Saving {
  sourceDir: string;
  outDir: string;
  recipe: Recipe;
  half: HalfType;
}

type Entry = Omit<Tensor, 'file' | 'offset'>;

/** As mlx-lm cuts them. */
const SHARD_BYTES = 5 * 2 ** 30;
const CHUNK_BYTES = 2 ** 20;

/** Fills `outDir` with the shards, their index, the config and the source's small files. */
export async function saveModel(made: readonly Made[], saving: Saving): Promise<void> {
  const { sourceDir, outDir, half } = saving;
  await emptyFolder(outDir);

  const shards = inShards(made);
  const weightMap: Record<string, string> = {};
  for (const [at, shard] of shards.entries()) {
    const digits = (number: number): string => String(number).padStart(5, '0');
    const file =
      shards.length === 1 ? 'model.safetensors' : `model-${digits(at + 1)}-of-${digits(shards.length)}.safetensors`;
    await writeWhole(join(outDir, file), (path) => writeShard(path, shard, half));
    for (const { name } of shard.flatMap((it) => entriesOf(it, half))) weightMap[name] = file;
  }
  const metadata = {
    total_size: sum(made.map(bytesOfMade)),
    total_parameters: sum(made.map(({ part }) => elementCount(part))),
  };
  await writeFile(join(outDir, INDEX_FILE), JSON.stringify({ metadata, weight_map: weightMap }, null, 2));

  const original = await readFile(join(sourceDir, 'config.json'));
  const config = configOf(parseModelConfig(original).raw, made, saving);
  await writeFile(join(outDir, 'config.json'), stringifyLike(config, original.toString()));
  await copySideFiles(saving);
}

function configOf(source: Json, made: readonly Made[], { recipe, half }: Saving): Json {
  const modules = made.flatMap(({ part, scheme }) => (scheme ? [[moduleOf(part), scheme] as const] : []));
  const quantization = {
    group_size: USUAL_GROUP,
    bits: widthWithin(recipe.bits),
    mode: 'affine',
    ...Object.fromEntries(modules),
  };
  const types = ['dtype', 'torch_dtype']
    .filter((key) => key in source)
    .map((key) => [key, half === 'BF16' ? 'bfloat16' : 'float16'] as const);
  return { ...source, ...Object.fromEntries(types), quantization, quantization_config: quantization };
}

function bytesOfMade({ part, scheme }: Made): number {
  return bytesIn(scheme, elementCount(part));
}

function inShards(made: readonly Made[]): Made[][] {
  const shards: Made[][] = [];
  for (const it of made) {
    const last = shards.at(-1);
    if (last && sum([...last, it].map(bytesOfMade)) <= SHARD_BYTES) last.push(it);
    else shards.push([it]);
  }
  return shards;
}

function entriesOf({ part, scheme }: Made, half: HalfType): Entry[] {
  const entry = (name: string, dtype: string, shape: number[]): Entry => ({
    name,
    dtype,
    shape,
    sizeBytes: (elementCount({ shape }) * bitsOf(dtype)) / 8,
  });
  if (!scheme) return [entry(part.name, half, part.shape)];
  const [rows, width] = [heightOf(part), widthOf(part)];
  return [
    entry(part.name, 'U32', [rows, (width * scheme.bits) / 32]),
    ...['scales', 'biases'].map((name) => entry(`${moduleOf(part)}.${name}`, half, [rows, width / scheme.group_size])),
  ];
}

function writeShard(path: string, shard: readonly Made[], half: HalfType): void {
  // Small tensors first give the shortest header. One of an odd length would put the words after it out of line.
  const entries = shard
    .flatMap((it) => entriesOf(it, half))
    .sort((a, b) => (a.sizeBytes % 4) - (b.sizeBytes % 4) || a.sizeBytes - b.sizeBytes);
  const header = encodeSafetensorsHeader(entries, 'mlx');
  writeAt({ path, position: 0 }, header);

  let end = header.length;
  const places = new Map(
    entries.map(({ name, sizeBytes }) => [name, { path, position: (end += sizeBytes) - sizeBytes }]),
  );
  for (const made of shard) {
    const targets = entriesOf(made, half).flatMap(({ name }) => places.get(name) ?? []);
    for (const chunk of chunksOf(made, half)) append(targets, chunk);
  }
}

function append(targets: readonly Place[], pieces: readonly Uint8Array[]): void {
  for (const [at, target] of targets.entries()) {
    const piece = pieces[at] ?? new Uint8Array();
    writeAt(target, piece);
    target.position += piece.length;
  }
}

/** Some rows at a time, in the source's order, with a piece for each of the module's tensors. */
function* chunksOf({ part, scheme, type, output }: Made, half: HalfType): Generator<Uint8Array[]> {
  const [rows = 1, width = 1] = part.shape;
  const rowBytes = scheme ? bytesIn(scheme, width) : (width * bitsOf(type)) / 8;
  const step = part.headRows ?? Math.ceil(CHUNK_BYTES / rowBytes);
  for (let top = 0; top < rows; top += step) {
    const stored = new Uint8Array(Math.min(step, rows - top) * rowBytes);
    readAt({ path: output.path, position: output.position + top * rowBytes }, stored);
    const bytes = part.headRows ? inSourceOrder(stored, rowBytes) : stored;
    if (scheme) {
      const { codes, scales, biases } = splitGroups(bytes, scheme);
      yield [codes, scales, biases];
    } else yield [type !== half && isFloatType(type) ? encodeFloats(decodeFloats(bytes, type), half) : bytes];
  }
}

/** A Llama GGUF has each row of an attention head beside the one that it rotates with. MLX has them half a head apart. */
function inSourceOrder(head: Uint8Array, rowBytes: number): Uint8Array {
  const ordered = new Uint8Array(head.length);
  for (let row = 0; row * rowBytes < head.length; row++)
    ordered.set(
      head.subarray(row * rowBytes, (row + 1) * rowBytes),
      (row >> 1) * rowBytes + ((row & 1) * head.length) / 2,
    );
  return ordered;
}
