import { join } from 'node:path';
import { SHARD_MIB } from '../../exllama/output.js';
import type { Checkout } from '../checkout.js';

/** The script's own defaults, spelled out so that a recipe means the same on every version. */
export const COMPARISON = { level: 2, rows: 10, cols: 1024, ramGib: 8 };

/** A script of the checkout, followed by its arguments. */
export type Script = [path: string, ...args: string[]];

export function scriptPath({ dir }: Checkout, name: 'measure' | 'optimize'): string {
  return join(dir, 'util', `${name}.py`);
}

/** `pair` holds the neighbours' folders, the lower first. */
export function compareScript(checkout: Checkout, pair: string[], sourceDir: string, outPath: string): Script {
  const { level, rows, cols, ramGib } = COMPARISON;
  const settings = ['-l', level, '-cr', rows, '-cc', cols, '-ms', ramGib, '-d', 0].map(String);
  return [scriptPath(checkout, 'measure'), '-i', ...pair, '-r', sourceDir, '-o', outPath, ...settings];
}

export function mixScript(
  checkout: Checkout,
  pair: string[],
  comparison: string,
  bits: number,
  outDir: string,
): Script {
  const settings = ['-b', bits, '-ss', SHARD_MIB].map(String);
  return [scriptPath(checkout, 'optimize'), '-i', ...pair, '-m', comparison, '-o', outDir, ...settings];
}
