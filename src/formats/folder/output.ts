import { copyFile, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ModelConfig } from '../../model/config.js';
import { templateNameOf } from '../../model/files.js';
import { openFolder } from '../../model/folder.js';
import type { Snapshot } from '../../model/source.js';
import { Failure, Refusal } from '../../support/errors.js';
import { placeIn } from '../../support/files.js';
import { sum } from '../../support/format.js';
import type { Task } from '../task.js';
import { firstMissingLayer } from './parts.js';

export const SHARD_MIB = 8192;

const SIDE_FILES = [
  /^(tokenizer|tokenizer_config|special_tokens_map|added_tokens|vocab|tekken|chat_template|generation_config)\.json$/,
  /^(video_)?(pre)?processor_config\.json$/,
  /^(tokenizer\.model|merges\.txt|chat_template\.jinja)$/,
];

/** What a runtime needs beside the weights and the config. */
export function isSideFile(path: string): boolean {
  return SIDE_FILES.some((pattern) => pattern.test(path)) || templateNameOf(path) !== undefined;
}

/** The converters copy only the files at the top of the source's folder. */
export async function copyNamedTemplates({ sourceDir, outDir }: Task): Promise<void> {
  for (const { path } of (await openFolder(sourceDir)).files)
    if (templateNameOf(path) !== undefined) await copyFile(join(sourceDir, path), await placeIn(outDir, path));
}

export function sideBytesOf({ files }: Snapshot): number {
  return sum(files.filter(({ path }) => isSideFile(path)).map((file) => file.sizeBytes));
}

export function checkLayers(quantized: { name: string }[], config: ModelConfig): void {
  if (quantized.length === 0) throw badOutput('none of its layers is quantized');
  const missing = firstMissingLayer(quantized, config);
  if (missing !== undefined) throw badOutput(`layer ${missing + 1} is missing`);
}

export function badOutput(why: string, cause?: unknown): Failure {
  const message = `The quant failed its check and was not published: ${why}. The converter's log may show why.`;
  return new Failure('bad_output', message, { cause });
}

/** Rewords a reader's refusal, whose advice is meant for a source and not for our output. */
export function asBadOutput(error: unknown): never {
  throw error instanceof Refusal ? badOutput('one of its files is damaged', error) : error;
}

export async function copySideFiles({ sourceDir, outDir }: Pick<Task, 'sourceDir' | 'outDir'>): Promise<string[]> {
  const paths = (await openFolder(sourceDir)).files.map(({ path }) => path).filter(isSideFile);
  for (const path of paths) await writeFile(await placeIn(outDir, path), await readFile(join(sourceDir, path)));
  return paths;
}
