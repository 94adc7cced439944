import { readFile, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { exists, unlessMissing } from '../../support/files.js';
import type { ConverterVersion } from '../engine.js';
import { readVersion } from '../exllama/python.js';

export interface Checkout extends ConverterVersion {
  dir: string;
  /** Whether the converter has `--vision_bits`. */
  quantizesVision: boolean;
}

/** Reads a checkout as text, and imports none of it. */
export async function readCheckout(dir: string): Promise<Checkout | undefined> {
  const read = async (path: string): Promise<string> =>
    (await unlessMissing(readFile(join(dir, 'exllamav3', path), 'utf8'))) ?? '';

  const version = await readVersion(join(dir, 'exllamav3'));
  if (version === undefined || !(await exists(join(dir, 'convert.py')))) return undefined;

  const names = (await unlessMissing(readdir(join(dir, 'exllamav3/architecture')))) ?? [];
  const sources = await Promise.all(names.filter((it) => it.endsWith('.py')).map((it) => read(`architecture/${it}`)));
  return {
    dir,
    version,
    architectures: sources.join('\n').match(/(?<=^[ \t]*arch_string *= *["'])\w+/gm) ?? [],
    quantizesVision: (await read('conversion/convert_model.py')).includes('"--vision_bits"'),
  };
}
