import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { digest } from '../../../support/digest.js';
import { Failure } from '../../../support/errors.js';
import { emptyFolder, exists, readStateFile, writeDurably } from '../../../support/files.js';
import { SHARD_MIB, badOutput } from '../../folder/output.js';
import { layerOf } from '../../folder/parts.js';
import type { Recipe } from '../../recipe.js';
import { type Task, during } from '../../task.js';
import { readQuant } from '../output.js';
import type { Exl3Converter } from '../quantize.js';
import { runCheckoutTool } from '../run-tool.js';
import { obtainNeighbour } from './neighbour.js';
import { COMPARISON } from './option.js';

/** Neither script can resume. */
const STEPS = {
  compare: {
    name: 'compare',
    script: 'util/measure.py',
    where: ' while comparing the neighbouring bitrates',
    lastLine: /^ -- Done$/,
  },
  mix: {
    name: 'mix',
    script: 'util/optimize.py',
    where: ' while mixing the neighbouring bitrates',
    lastLine: /^ -- Finished compiling model/,
  },
};
const comparisonSchema = z.looseObject({ groups: z.array(z.unknown()).min(1) });

/** Makes an optimized bitrate: both neighbours, a comparison of them, and then the best of each. */
export async function mix(task: Task, [lower, upper]: [Recipe, Recipe], converter: Exl3Converter): Promise<void> {
  for (const { script } of Object.values(STEPS)) {
    if (await exists(join(converter.checkout.dir, script))) continue;
    const message = 'The installed ExLlamaV3 lacks util/measure.py or util/optimize.py. Ask again without optimize.';
    throw new Failure('engine_rejected', message);
  }
  const lowerDir = await obtainNeighbour(during(task, 0, 0.4, lower.label), lower, converter);
  const upperDir = await obtainNeighbour(during(task, 0.4, 0.8, upper.label), upper, converter);
  const pair = [lowerDir, upperDir];
  const base = await readQuant(lowerDir);

  const comparison = join(task.sharedDir, `comparison-${digest([lower, upper])}.json`);
  if (!(await exists(comparison))) {
    const found = await compare(during(task, 0.8, 0.97, 'comparing'), pair, base.config.layers ?? Infinity, converter);
    await writeDurably(comparison, JSON.stringify(found));
  }

  task.onProgress({ fraction: 0.97, detail: 'mixing' });
  const args = ['-i', ...pair, '-m', comparison, '-o', task.outDir, '-b', task.recipe.bits, '-ss', SHARD_MIB];
  await runCheckoutTool(STEPS.mix, task, { args, prepare: () => emptyFolder(task.outDir) }, converter);
  const sizes = new Map((await readQuant(task.outDir)).tensors.map(({ name, sizeBytes }) => [name, sizeBytes]));
  const lost = base.tensors.find(({ name }) => !sizes.has(name));
  if (lost) throw badOutput(`${lost.name} was lost in mixing`);
  // The bitrate cannot show this, as a conversion may fall a little short too, and overshoots with hq.
  if (base.tensors.every(({ name, sizeBytes }) => sizes.get(name) === sizeBytes)) {
    const why = `No part of ${upper.label} both fits in ${task.recipe.label} and measures better, so the mix would only be ${lower.label}.`;
    throw new Failure('nothing_to_mix', `${why} Ask for more bits, or without optimize.`);
  }
  task.onProgress({ fraction: 1 });
}

/** `pair` holds the neighbours' folders, the lower first. */
async function compare(task: Task, pair: string[], layers: number, converter: Exl3Converter): Promise<object> {
  const path = join(task.workDir, 'comparison.json');
  let [pass, passes] = [1, 1];
  const onLine = (line: string): void => {
    const [, started, total] = /^ -- Starting pass (\d+)\/(\d+)/.exec(line) ?? [];
    if (started) [pass, passes] = [Number(started), Number(total)];
    const layer = line.startsWith(' -- Loading module (ref): ') ? layerOf(line) : undefined;
    if (layer === undefined) return;
    task.onProgress({ fraction: (pass - 1 + layer / layers) / passes, detail: `pass ${pass}/${passes}` });
  };
  const { level, rows, cols, ramGib } = COMPARISON;
  const settings = ['-l', level, '-cr', rows, '-cc', cols, '-ms', ramGib, '-d', 0];
  const args = ['-i', ...pair, '-r', task.sourceDir, '-o', path, ...settings];
  await runCheckoutTool(STEPS.compare, task, { args, prepare: () => rm(path, { force: true }), onLine }, converter);
  // Python writes NaN as it is, which is not JSON.
  const found = await readStateFile(path, comparisonSchema);
  if (!found) throw badOutput('the comparison of its neighbouring bitrates gave no usable figures');
  return found;
}
