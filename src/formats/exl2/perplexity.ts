import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { readStateFile, unlessMissing, writeDurably } from '../../support/files.js';

export const PERPLEXITY_FILE = 'perplexity.json';
const PRINTED = /^ -- Module quantized, calibration perplexity \(quant\): (\S+)\r?\n/m;

/** The converter prints it only once, and a resumed run replaces the log. */
export async function savePerplexity(workDir: string): Promise<void> {
  const printed = PRINTED.exec((await unlessMissing(readFile(join(workDir, 'convert.log'), 'utf8'))) ?? '')?.[1];
  if (printed !== undefined) await writeDurably(join(workDir, PERPLEXITY_FILE), JSON.stringify(printed));
}

/** Returns the text that Python printed, which may be `nan` or `inf`. */
export function readPerplexity(dir: string): Promise<string | undefined> {
  return readStateFile(join(dir, PERPLEXITY_FILE), z.string());
}
