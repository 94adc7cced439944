import { join } from 'node:path';
import { z } from 'zod';
import type { ProcessCommand } from '../../process/launch.js';
import { canAdopt, stopSupervised } from '../../process/supervise.js';
import { emptyFolder, readStateFile, removeTree } from '../../support/files.js';
import type { Installation } from '../exllama/engine.js';
import { runConverter } from '../exllama/failures.js';
import { SHARD_MIB } from '../folder/output.js';
import { pythonEnvironment } from '../exllama/python.js';
import type { Task } from '../task.js';
import { PassLog } from './pass-log.js';

export const MEASUREMENT_FILE = 'measurement.json';

/** A run of the converter. Its name is also that of its folder and its log, in the variant's work folder. */
type Pass = 'measure' | 'convert';

export type Exl2Converter = Installation & { dir: string };

const WORDING = { tool: 'ExLlamaV2', afterKill: 'a retry resumes from its last checkpoint' };
/** A kill in the middle of a checkpoint leaves `invalid`, and the converter then refuses the job for good. */
const jobSchema = z.object({ in_dir: z.string(), progress: z.string(), invalid: z.never().optional() });

/** Finishes a pass: adopts a running one, resumes from a valid checkpoint, or starts again. */
export async function runPass(pass: Pass, task: Task, converter: Exl2Converter): Promise<void> {
  const { workDir, outDir } = task;
  const { limits } = converter;
  if (!(await canAdopt(workDir, pass))) {
    await stopSupervised(workDir, limits.killGraceMs);
    const job = await readStateFile(join(workDir, pass, 'job_new.json'), jobSchema);
    // The job file's settings override the command line.
    if (job?.in_dir !== task.sourceDir) await removeTree(join(workDir, pass));
    else if (job.progress === 'finished') return;
    await emptyFolder(outDir);
  }
  const run = { ...passCommand(pass, task, converter), name: pass, limits };
  await runConverter(task, run, new PassLog(task.onProgress), WORDING);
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
