import { join } from 'node:path';
import { z } from 'zod';
import { canAdopt, stopSupervised, supervise } from '../../process/supervise.js';
import { emptyFolder, readStateFile, removeTree } from '../../support/files.js';
import type { Task } from '../engine.js';
import { explainFailure } from '../exllama/failures.js';
import { type Exl2Converter, type Pass, passCommand } from './command.js';
import { PassLog } from './pass-log.js';

const WORDING = { tool: 'ExLlamaV2', afterKill: 'a retry resumes from its last checkpoint' };
/** A kill in the middle of a checkpoint leaves `invalid`, and the converter then refuses the job for good. */
const jobSchema = z.object({ in_dir: z.string(), progress: z.string(), invalid: z.never().optional() });

/** Finishes a pass: adopts a running one, resumes from a valid checkpoint, or starts again. */
export async function runPass(pass: Pass, task: Task, converter: Exl2Converter): Promise<void> {
  const { workDir, outDir, signal } = task;
  const { limits } = converter;
  if (!(await canAdopt(workDir, pass))) {
    await stopSupervised(workDir, limits.killGraceMs);
    const job = await readStateFile(join(workDir, pass, 'job_new.json'), jobSchema);
    // The job file's settings override the command line.
    if (job?.in_dir !== task.sourceDir) await removeTree(join(workDir, pass));
    else if (job.progress === 'finished') return;
    await emptyFolder(outDir);
  }

  const passLog = new PassLog(task.onProgress);
  const onLine = (line: string): void => passLog.read(line);
  const outcome = await supervise({
    ...passCommand(pass, task, converter),
    name: pass,
    workDir,
    signal,
    limits,
    onLine,
  });
  // The converter also exits 0 on bad arguments.
  if (outcome.exitCode === 0 && passLog.finished) return;
  throw await explainFailure(outcome, passLog, task, WORDING);
}
