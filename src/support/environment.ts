import { readFile } from 'node:fs/promises';
import { parse } from 'dotenv';
import { unlessMissing } from './files.js';
import type { Environment } from './settings.js';
import { decodeText } from './text.js';

/** `.env` under the real environment. `process.env` is left alone, so no child inherits the file's tokens. */
export async function readEnvironment(file = '.env', real: Environment = process.env): Promise<Environment> {
  const bytes = await unlessMissing(readFile(file));
  const set = Object.entries(real).filter(([, value]) => value?.trim());
  return { ...(bytes && parse(decodeText(bytes))), ...Object.fromEntries(set) };
}
