import { readFile, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { exists, unlessMissing } from '../../support/files.js';
import type { Release } from '../engine.js';

export type { Release };

export interface Checkout extends Release {
  /** The path of `convert.py`. */
  script: string;
  /** Whether the converter has `--vision_bits`. */
  quantizesVision: boolean;
}

/** Reads a checkout as text, since importing it loads torch and may compile CUDA code for minutes. */
export async function readCheckout(dir: string): Promise<Checkout | undefined> {
  const read = async (path: string): Promise<string> =>
    (await unlessMissing(readFile(join(dir, 'exllamav3', path), 'utf8'))) ?? '';

  const script = join(dir, 'convert.py');
  const version = /__version__\s*=\s*["']([\w.+-]+)["']/.exec(await read('version.py'))?.[1];
  if (version === undefined || !(await exists(script))) return undefined;

  const names = (await unlessMissing(readdir(join(dir, 'exllamav3/architecture')))) ?? [];
  const sources = await Promise.all(names.filter((it) => it.endsWith('.py')).map((it) => read(`architecture/${it}`)));
  return {
    script,
    version,
    architectures: sources.join('\n').match(/(?<=^[ \t]*arch_string *= *["'])\w+/gm) ?? [],
    quantizesVision: (await read('conversion/convert_model.py')).includes('"--vision_bits"'),
  };
}
