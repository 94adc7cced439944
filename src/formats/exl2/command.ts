import { join } from 'node:path';
import type { Task } from '../engine.js';
import { SHARD_MIB } from '../exllama/output.js';
import { pythonEnvironment } from '../exllama/python.js';
import type { ProcessCommand } from '../../process/launch.js';
import type { ProcessLimits } from '../../process/supervise.js';

export const MEASUREMENT_FILE = 'measurement.json';

/** A run of the converter. Its name is also that of its folder and its log, in the variant's work folder. */
export type Pass = 'measure' | 'convert';

export interface Exl2Converter {
  /** The folder that holds the `exllamav2` package. */
  dir: string;
  python: string;
  limits: ProcessLimits;
}

/** The same command resumes a pass: the converter looks for its job file by itself. */
export function passCommand(
  pass: Pass,
  { recipe, sourceDir, workDir, outDir, devices }: Task,
  { dir, python }: Exl2Converter,
): ProcessCommand {
  const stateDir = join(workDir, pass);
  const measurement = join(pass === 'measure' ? stateDir : workDir, MEASUREMENT_FILE);
  const settings = ['-b', recipe.bits, '-hb', recipe.headBits, '-ss', SHARD_MIB];
  const args = [
    ['-m', 'exllamav2.conversion.convert_exl2', '-i', sourceDir, '-o', stateDir, '-so'],
    pass === 'measure' ? ['-om', measurement] : ['-m', measurement, '-cf', outDir, ...settings],
  ];
  // Without flash-attn the converter would calibrate with torch's SDPA and no causal mask.
  const env = { ...pythonEnvironment(devices), PYTHONPATH: dir, EXLLAMA_NO_SDPA: '1' };
  return { command: python, args: args.flat().map(String), env };
}
