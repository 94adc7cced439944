import { join } from 'node:path';
import { z } from 'zod';
import { type ModelConfig, parseModelConfig } from '../../model/config.js';
import { openFolder } from '../../model/folder.js';
import { LIMITS } from '../../model/limits.js';
import { type Tensor, readTensors } from '../../model/safetensors.js';
import { readWhole } from '../../model/source.js';
import { readStateFile } from '../../support/files.js';
import { asBadOutput, badOutput, isSideFile } from './output.js';

export const INDEX_FILE = 'model.safetensors.index.json';
const SHARD = /^model(?:-\d{5}-of-(\d{5}))?\.safetensors$/;

interface FolderOutput {
  config: ModelConfig;
  tensors: Tensor[];
  /** Those that may be published. */
  files: string[];
}

/** Reads a quant in the layout of `transformers`, and throws unless all its files are there and whole. */
export async function readOutput(dir: string): Promise<FolderOutput> {
  const folder = await openFolder(dir);
  const paths = folder.files.map(({ path }) => path);
  const configBytes = await readWhole(folder, 'config.json', LIMITS.tokenizerBytes);
  if (!configBytes) throw badOutput('config.json is missing');
  if (!paths.includes('tokenizer.json')) throw badOutput('tokenizer.json is missing');

  const shards = folder.files.filter(({ path }) => SHARD.test(path));
  if (shards.length === 0 || shards.some(({ path }) => Number(SHARD.exec(path)?.[1] ?? 1) !== shards.length))
    throw badOutput('its weights are not all there');
  const tensors = (await Promise.all(shards.map((file) => readTensors(folder, file))).catch(asBadOutput)).flat();

  const index = await readStateFile(join(dir, INDEX_FILE), z.object({ weight_map: z.record(z.string(), z.string()) }));
  const unlisted = tensors.find(({ name, file }) => index?.weight_map[name] !== file);
  if (unlisted && (shards.length > 1 || paths.includes(INDEX_FILE)))
    throw badOutput(`its index lacks ${unlisted.name}`);

  const isPublished = (path: string): boolean =>
    SHARD.test(path) || isSideFile(path) || ['config.json', INDEX_FILE].includes(path);
  return { config: parseModelConfig(configBytes), tensors, files: paths.filter(isPublished).sort() };
}
