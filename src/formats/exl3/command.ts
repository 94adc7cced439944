import { join } from 'node:path';
import type { ProcessCommand } from '../../process/launch.js';
import type { Wording } from '../exllama/causes.js';
import { pythonEnvironment } from '../exllama/python.js';
import type { Recipe } from '../recipe.js';
import type { Task } from '../task.js';
import type { Checkout } from './checkout.js';
import { partBitsOf } from './part-bits.js';

export const WORDING: Wording = {
  tool: 'ExLlamaV3',
  afterKill: 'a retry resumes with smaller shards, and the fast profile needs less',
};

interface Invocation {
  checkout: Checkout;
  python: string;
  /** The converter's own work folder. */
  stateDir: string;
  shardMib: number;
  resume: boolean;
  measured?: SelfCalibration;
}

/** The model's own text, and the bitrate of each tensor. */
export interface SelfCalibration {
  tracePath: string;
  recipePath: string;
}

/** A resume repeats the whole command, because an option that is left out silently returns to its default. */
export function convertCommand(
  { recipe, sourceDir, outDir, devices }: Pick<Task, 'recipe' | 'sourceDir' | 'outDir' | 'devices'>,
  { checkout, python, stateDir, shardMib, resume, measured }: Invocation,
): ProcessCommand {
  const { rows, cols } = calibration(recipe);
  const { visionBits, mtpBits, embedBits } = partBitsOf(recipe);
  const args = [
    [join(checkout.dir, 'convert.py'), '-i', sourceDir, '-o', outDir, '-w', stateDir],
    ['-b', recipe.bits, '-hb', recipe.headBits, '-mb', mtpBits, '-cr', rows, '-cc', cols],
    // CUDA numbers the visible devices from 0.
    ['-ss', shardMib, '-d', devices.map((_, index) => index).join() || 0],
    // Newer versions quantize some vision towers unasked. A recipe must mean the same on every version.
    checkout.features.includes('vision_bits') ? ['-vb', visionBits] : [],
    embedBits < 16 ? ['-eb', embedBits] : [],
    measured ? ['-rcp', measured.recipePath, '-cd', measured.tracePath] : [],
    recipe.hq ? ['-hq'] : [],
    resume ? ['--resume'] : [],
  ];
  return { command: python, args: args.flat().map(String), env: pythonEnvironment(devices) };
}

/** The fallbacks are the converter's own defaults. */
export function calibration(recipe: Recipe): { rows: number; cols: number } {
  return { rows: recipe.calRows ?? 250, cols: recipe.calCols ?? 2048 };
}
