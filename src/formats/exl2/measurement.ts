import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { readStateFile, removeTree, writeDurably } from '../../support/files.js';
import { waitForLock } from '../../support/lock.js';
import { badOutput } from '../folder/output.js';
import type { Task } from '../task.js';
import { type Exl2Converter, MEASUREMENT_FILE, runPass } from './pass.js';

const measurementSchema = z.object({ measurement: z.record(z.string(), z.unknown()), last_module_idx: z.int() });

/** Reuses the layer measurement of this source commit, waiting if another job is making it, or makes a new one. */
export async function obtainMeasurement(
  task: Task,
  converter: Exl2Converter,
): Promise<{ bytes: Buffer; isNew: boolean }> {
  const keptPath = join(task.keptDir, `exl2-${MEASUREMENT_FILE}`);
  const lock = await waitForLock(join(task.keptDir, 'exl2-measurement.lock'), 'exclusive', task.signal, () =>
    task.onProgress({ fraction: 0, detail: 'waiting for another job to measure the layers' }),
  );
  try {
    const kept = await readMeasurement(keptPath);
    if (kept) return { bytes: kept, isNew: false };
    const bytes = await measureLayers(task, converter);
    await writeDurably(keptPath, bytes);
    return { bytes, isNew: true };
  } finally {
    lock.release();
  }
}

export async function readMeasurement(path: string): Promise<Buffer | undefined> {
  return (await readStateFile(path, measurementSchema)) && readFile(path);
}

async function measureLayers(task: Task, converter: Exl2Converter): Promise<Buffer> {
  await runPass('measure', task, converter);
  const stateDir = join(task.workDir, 'measure');
  const measurement = await readMeasurement(join(stateDir, MEASUREMENT_FILE));
  if (measurement) return measurement;
  await removeTree(stateDir);
  throw badOutput('its measurement is unreadable');
}
