import { copyFile, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { readNote, removeTree, unlessMissing, writeDurably } from '../../support/files.js';
import type { Task } from '../engine.js';
import { badOutput } from '../exllama/output.js';
import { during } from '../task.js';
import { MEASUREMENT_FILE } from './command.js';
import { type Converter, runPass } from './pass.js';
import { PERPLEXITY_NOTE, notePerplexity } from './perplexity.js';

/** The measurement pass's share of the bar, when there is one. */
const MEASURING_SHARE = 0.5;
const measurementSchema = z.object({ measurement: z.record(z.string(), z.unknown()), last_module_idx: z.int() });

export async function quantize(task: Task, converter: Converter): Promise<void> {
  const { workDir, outDir } = task;
  const kept = join(task.keptDir, `exl2-${MEASUREMENT_FILE}`);
  // The variant has its own copy, so that a resume uses and publishes the measurement that it began with.
  const own = join(workDir, MEASUREMENT_FILE);
  let start = 0;
  if (!(await readMeasurement(own))) {
    let measurement = await readMeasurement(kept);
    if (!measurement) {
      start = MEASURING_SHARE;
      measurement = await measureLayers(during(task, 0, start), converter);
      await writeDurably(kept, measurement);
    }
    await writeDurably(own, measurement);
  }
  await removeTree(join(workDir, 'measure'));

  await notePerplexity(workDir);
  await runPass('convert', during(task, start, 1), converter);
  await notePerplexity(workDir);
  await writeDurably(join(outDir, MEASUREMENT_FILE), await readFile(own));
  await unlessMissing(copyFile(join(workDir, PERPLEXITY_NOTE), join(outDir, PERPLEXITY_NOTE)));
}

export async function readMeasurement(path: string): Promise<Buffer | undefined> {
  return (await readNote(path, measurementSchema)) && readFile(path);
}

async function measureLayers(task: Task, converter: Converter): Promise<Buffer> {
  await runPass('measure', task, converter);
  const stateDir = join(task.workDir, 'measure');
  const measurement = await readMeasurement(join(stateDir, MEASUREMENT_FILE));
  if (measurement) return measurement;
  await removeTree(stateDir);
  throw badOutput('its measurement is unreadable');
}
