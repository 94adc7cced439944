import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { readStateFile, unlessMissing, writeDurably } from '../../support/files.js';

export const PERPLEXITY_NOTE = 'perplexity.json';
const PRINTED = /^ -- Module quantized, calibration perplexity \(quant\): (\S+)\r?\n/m;

/** It is printed once, and a run that resumes after that replaces the log. */
export async function notePerplexity(workDir: string): Promise<void> {
  const printed = PRINTED.exec((await unlessMissing(readFile(join(workDir, 'convert.log'), 'utf8'))) ?? '')?.[1];
  if (printed !== undefined) await writeDurably(join(workDir, PERPLEXITY_NOTE), JSON.stringify(printed));
}

/** As Python printed it, so it may be `nan` or `inf`. */
export function readPerplexity(dir: string): Promise<string | undefined> {
  return readStateFile(join(dir, PERPLEXITY_NOTE), z.string());
}
