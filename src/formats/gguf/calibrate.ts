import { createHash } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { digest } from '../../support/digest.js';
import { exists, readStateFile, writeDurably } from '../../support/files.js';
import { packageVersion } from '../../support/package.js';
import { writeWhole } from '../../support/write-whole.js';
import type { CalibrationText } from '../engine.js';
import { keepFile, restoreFile } from '../kept-files.js';
import type { Task } from '../task.js';
import { KEPT_FILES, resultsIn, sensitivitiesSchema } from './calibration-results.js';
import { isCalibrated } from './recipe.js';
import { type ChildOptions, pathsOf } from './run-child.js';
import { runOnGpu } from './run-on-gpu.js';
import { followSteps } from './steps.js';

/** Names the calibration that a variant uses, as the text can change between two attempts. */
const CHOICE_FILE = 'calibration.json';

/** Raised when the results change their meaning, so that those of an earlier build are not used. */
const METHOD = 3;

/** Leaves the calibration in the job's shared folder, from an earlier job on the same source if there was one. */
export async function calibrate(task: Task, text: CalibrationText, options: ChildOptions): Promise<void> {
  const { recipe } = task;
  const name = `calibration-${digest([text, recipe.calRows, recipe.calCols, packageVersion(), METHOD])}`;
  const [calibrationDir, keptDir] = [join(task.sharedDir, name), join(task.keptDir, name)];
  const files = Object.values(KEPT_FILES).map((file) => ({
    own: join(calibrationDir, file),
    kept: join(keptDir, file),
  }));
  for (const { own, kept } of files) await restoreFile(kept, own, task.signal);

  if ((await Promise.all(files.map(({ own }) => exists(own)))).includes(false)) {
    const inputPath = join(calibrationDir, 'text.json');
    const request = { action: 'calibrate', ...pathsOf(task), recipe, calibrationDir, inputPath } as const;
    const prepare = (): Promise<void> => writeDurably(inputPath, JSON.stringify(text));
    await runOnGpu(task, { name: `gguf-${name}`, request, prepare, ...followSteps(task.onProgress) }, options);
  }
  for (const { own, kept } of files) await keepFile(own, kept, task.signal);
  await writeDurably(join(task.workDir, CHOICE_FILE), JSON.stringify(name));
}

/** The folder that `calibrate` filled for this variant, and what it had to warn of. */
export async function calibrationOf(task: Task): Promise<{ dir: string; warnings: string[] }> {
  const name = await readStateFile(join(task.workDir, CHOICE_FILE), z.string());
  const dir = join(task.sharedDir, name ?? '');
  const sensitivities = await readStateFile(resultsIn(dir).sensitivities, sensitivitiesSchema);
  if (!sensitivities) throw new Error('The variant has not been calibrated');
  return { dir, warnings: sensitivities.warnings };
}

/** Puts the variant's importance matrix beside it, if it has one, under a name that tells it from any other. */
export async function imatrixOf(task: Task): Promise<string[]> {
  if (!isCalibrated(task.recipe)) return [];
  const bytes = await readFile(resultsIn((await calibrationOf(task)).dir).imatrix);
  const name = `${task.name}-imatrix-${createHash('sha256').update(bytes).digest('hex').slice(0, 8)}.gguf`;
  await writeWhole(join(task.outDir, name), (path) => writeFile(path, bytes));
  return [name];
}
