import { readFile, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { exists, unlessMissing } from '../../support/files.js';
import type { ConverterVersion } from '../engine.js';
import { readVersion } from '../exllama/python.js';
import { SELF_TOOLS } from './self/tools.js';

export interface Checkout extends ConverterVersion {
  dir: string;
  features: string[];
}

/** Reads a checkout as text, and imports none of it. */
export async function readCheckout(dir: string): Promise<Checkout | undefined> {
  const read = async (path: string): Promise<string> =>
    (await unlessMissing(readFile(join(dir, 'exllamav3', path), 'utf8'))) ?? '';

  const version = await readVersion(join(dir, 'exllamav3'));
  if (version === undefined || !(await exists(join(dir, 'convert.py')))) return undefined;

  const names = (await unlessMissing(readdir(join(dir, 'exllamav3/architecture')))) ?? [];
  const sources = await Promise.all(names.filter((it) => it.endsWith('.py')).map((it) => read(`architecture/${it}`)));
  const flags = await read('conversion/convert_model.py');
  const hasScripts = await Promise.all(Object.values(SELF_TOOLS).map(({ script }) => exists(join(dir, script))));
  const features = {
    vision_bits: flags.includes('"--vision_bits"'),
    embed_bits: flags.includes('"--embed_bits"'),
    half_bits: /"--head_bits", *type *= *float/.test(flags),
    self_calibration: flags.includes('"--recipe"') && flags.includes('"--cal_data"') && !hasScripts.includes(false),
  };
  return {
    dir,
    version,
    architectures: sources.join('\n').match(/(?<=^[ \t]*arch_string *= *["'])\w+/gm) ?? [],
    features: Object.entries(features).flatMap(([name, isThere]) => (isThere ? [name] : [])),
  };
}
