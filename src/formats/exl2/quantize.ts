import { copyFile, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stopSupervised } from '../../process/supervise.js';
import { removeTree, unlessMissing, writeDurably } from '../../support/files.js';
import { type Task, during } from '../task.js';
import { obtainMeasurement, readMeasurement } from './measurement.js';
import { type Exl2Converter, MEASUREMENT_FILE, runPass } from './pass.js';
import { PERPLEXITY_FILE, savePerplexity } from './perplexity.js';

/** The measurement pass's share of the bar, when there is one. */
const MEASURING_SHARE = 0.5;

export async function quantize(task: Task, converter: Exl2Converter): Promise<void> {
  const { workDir, outDir } = task;
  // The variant has its own copy, so that a resume uses and publishes the measurement that it began with.
  const own = join(workDir, MEASUREMENT_FILE);
  let start = 0;
  if (!(await readMeasurement(own))) {
    const { bytes, isNew } = await obtainMeasurement(during(task, 0, MEASURING_SHARE), converter);
    if (isNew) start = MEASURING_SHARE;
    // This variant's own measuring pass may still be running from before a restart.
    else await stopSupervised(workDir, converter.limits.killGraceMs);
    await writeDurably(own, bytes);
  }
  await removeTree(join(workDir, 'measure'));

  await savePerplexity(workDir);
  await runPass('convert', during(task, start, 1), converter);
  await savePerplexity(workDir);
  await writeDurably(join(outDir, MEASUREMENT_FILE), await readFile(own));
  await unlessMissing(copyFile(join(workDir, PERPLEXITY_FILE), join(outDir, PERPLEXITY_FILE)));
}
