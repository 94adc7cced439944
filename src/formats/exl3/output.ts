import { z } from 'zod';
import { type ModelConfig, parseModelConfig } from '../../model/config.js';
import { openFolder } from '../../model/folder.js';
import { parseModelJson } from '../../model/json.js';
import { LIMITS } from '../../model/limits.js';
import { type Tensor, readTensors } from '../../model/safetensors.js';
import { type Snapshot, readWhole } from '../../model/source.js';
import { badOutput, asBadOutput, isSideFile } from '../folder/output.js';

export const NGRAM_FILE = 'ngram_embedding.safetensors';
const INDEX_FILE = 'model.safetensors.index.json';
const SHARD = /^model(-\d{5}-of-\d{5})?\.safetensors$/;

const settingsSchema = z.object({
  quant_method: z.literal('exl3'),
  bits: z.number(),
  head_bits: z.number(),
  calibration: z.object({ rows: z.int(), cols: z.int() }),
});
const storageSchema = z.object({
  tensor_storage: z.record(z.string(), z.object({ quant_format: z.string().optional() })),
});
const indexSchema = z.object({ weight_map: z.record(z.string(), z.string()) });

/** A converter's output folder whose files are all there and agree with each other. */
export interface Quant {
  /** The files to publish. The converter also copies the source's card, code and pictures. */
  files: string[];
  config: ModelConfig;
  settings: z.infer<typeof settingsSchema>;
  tensors: Tensor[];
}

export function readQuant(dir: string): Promise<Quant> {
  return openFolder(dir).then(read).catch(asBadOutput);
}

async function read(folder: Snapshot): Promise<Quant> {
  const config = parseModelConfig(await readRequired(folder, 'config.json'));
  const settings = settingsSchema.safeParse(config.raw.quantization_config).data;
  if (!settings) throw badOutput('config.json does not describe an EXL3 quant');

  const weights = folder.files.filter(({ path }) => SHARD.test(path) || path === NGRAM_FILE);
  const tensors = (await Promise.all(weights.map((file) => readTensors(folder, file)))).flat();
  const fileOf = new Map(tensors.map(({ name, file }) => [name, file]));
  const files = [...weights.map(({ path }) => path), 'config.json', 'quantization_config.json'];

  const shards = files.filter((path) => SHARD.test(path));
  if (shards.length === 0) throw badOutput('it has no weights');
  if (shards.join() !== 'model.safetensors') {
    const { weight_map: index } = await readJson(folder, INDEX_FILE, indexSchema);
    const lost = Object.entries(index).find(([name, file]) => fileOf.get(name) !== file);
    if (lost) throw badOutput(`${lost[1]} is missing or lacks ${lost[0]}`);
    const indexed = new Set(Object.values(index));
    const stray = shards.find((path) => !indexed.has(path));
    if (stray !== undefined) throw badOutput(`${stray} is not in the index`);
    files.push(INDEX_FILE);
  }

  // This file is written last, so it also shows that the converter got to the end.
  const { tensor_storage: modules } = await readJson(folder, 'quantization_config.json', storageSchema);
  for (const [key, { quant_format: format }] of Object.entries(modules)) {
    const lost = format === 'exl3' && ['trellis', 'suh', 'svh'].find((it) => !fileOf.has(`${key}.${it}`));
    if (lost) throw badOutput(`${key}.${lost} is missing`);
  }

  files.push(...folder.files.map(({ path }) => path).filter(isSideFile));
  return { files: files.sort(), config, settings, tensors };
}

async function readJson<T>(folder: Snapshot, path: string, schema: z.ZodType<T>): Promise<T> {
  const parsed = schema.safeParse(parseModelJson(await readRequired(folder, path), path));
  if (!parsed.success) throw badOutput(`${path} is malformed`, parsed.error);
  return parsed.data;
}

async function readRequired(folder: Snapshot, path: string): Promise<Buffer> {
  // The list of tensors of a large mixture of experts runs to some 100 MB.
  const bytes = await readWhole(folder, path, 4 * LIMITS.tokenizerBytes);
  if (!bytes) throw badOutput(`${path} is missing`);
  return bytes;
}
