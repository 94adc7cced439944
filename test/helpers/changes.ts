// What an author commits to the sample model.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SAMPLE } from './world.js';

export function changed(path, keys) {
  return { [path]: JSON.stringify({ ...JSON.parse(readFileSync(join(SAMPLE, path), 'utf8')), ...keys }) };
}

/** The lowest bit of one weight differs, which is another for each version. */
export function newWeights(version = 1) {
  const bytes = readFileSync(join(SAMPLE, 'model.safetensors'));
  bytes[bytes.length - 2 * version] ^= 1;
  return { 'model.safetensors': bytes };
}
