import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { elementCount } from '../../../model/safetensors.js';
import { exists, readStateFile, writeDurably } from '../../../support/files.js';
import { sum } from '../../../support/format.js';
import type { CalibrationText } from '../../engine.js';
import type { Recipe } from '../../recipe.js';
import { WINDOW_TOKENS } from '../ggml.js';
import type { Model } from '../llama/inference.js';
import type { Toolkit } from '../llama/toolkit.js';
import type { OnStep } from '../messages.js';
import { isRerounded } from '../recipe.js';
import { headOf } from '../tensor-slots.js';
import { type StoredTensor, WeightFile } from '../weight-file.js';
import { collectMatrix, collectTypical } from './collect.js';
import { Imatrix } from './imatrix.js';
import { probeOf } from './probe.js';
import { type Sensitivities, resultsIn } from './results.js';
import { measureGroups } from './sensitivity.js';
import { calibrationWindows, spreadByText } from './windows.js';

interface Calibration {
  /** The 16-bit GGUF. */
  converted: string;
  dir: string;
  recipe: Recipe;
  input: CalibrationText;
  onStep: OnStep;
}

/** Each probe runs the start of a few windows. More tokens would steady its figure, but the probes take most of the time. */
const PROBE = { windows: 5, rerounded: 8, tokens: 96 };

/** Runs in the child process. It fills the calibration's folder, and skips the steps whose results are there. */
export async function runCalibration(calibration: Calibration, toolkit: Toolkit): Promise<void> {
  const { converted, recipe, input } = calibration;
  const results = resultsIn(calibration.dir);
  const source = await WeightFile.open(converted);
  const model = toolkit.openModel(converted);
  try {
    const [rows, columns] = [recipe.calRows ?? 0, recipe.calCols ?? WINDOW_TOKENS];
    const { fitting, heldOut } = calibrationWindows(model, input, rows, columns);
    const lacksFeedback = isRerounded(recipe) && !(await exists(results.feedback));
    const collection = { ...calibration, model, tensors: source.header.tensors, dataset: input.name, results };
    if (lacksFeedback || !(await exists(results.imatrix)))
      await collectMatrix(collection, fitting, lacksFeedback ? toolkit.algebra : undefined);

    const count = isRerounded(recipe) ? PROBE.rerounded : PROBE.windows;
    const probeWindows = spreadByText(model, fitting, count).map((window) => window.slice(0, PROBE.tokens));
    if (!(await exists(results.typical))) await collectTypical(collection, probeWindows);
    if (await exists(results.sensitivities)) return;

    const imatrix = await Imatrix.read(results.imatrix);
    const sensitivities: Sensitivities = {
      tensors: await measureTensors({ model, source, imatrix, probeWindows }, calibration, toolkit),
      probeWindows,
      heldOutWindows: heldOut,
      warnings: warningsOf(imatrix, rows),
    };
    await writeDurably(results.sensitivities, JSON.stringify(sensitivities));
  } finally {
    model.close();
    source.close();
  }
}

/** Quantizes a copy of the whole model coarsely, and lends its tensors to the source, one group at a time. */
async function measureTensors(
  {
    model,
    source,
    imatrix,
    probeWindows,
  }: { model: Model; source: WeightFile; imatrix: Imatrix; probeWindows: number[][] },
  { converted, dir, onStep }: Calibration,
  { quantize, openModel }: Toolkit,
): Promise<Sensitivities['tensors']> {
  const path = join(dir, 'coarse.gguf');
  const { tensors } = source.header;
  const importance = imatrix.forQuantizer(tensors);
  onStep('coarse', 0, 1);
  await quantize({ input: converted, output: path, fileType: 'Q3_K_S', pure: true, headType: 'Q8_0', importance });
  const [coarse, lender] = [await WeightFile.open(path), openModel(path, { onCpu: true })];
  try {
    const head = headOf(tensors).name;
    const before = new Map(tensors.map(({ name, type }) => [name, type]));
    const changed = coarse.header.tensors.filter(
      ({ name, type }) => type !== before.get(name) && name !== head && model.tensor(name) !== undefined,
    );
    const probe = probeOf(model, probeWindows);
    const { probesSoFar } = resultsIn(dir);
    const known = (await readStateFile(probesSoFar, z.record(z.string(), z.number()))) ?? {};
    async function klOf(group: readonly StoredTensor[]): Promise<number> {
      const kl = (known[group.map(({ name }) => name).join()] ??= probeWith(group));
      await writeDurably(probesSoFar, JSON.stringify(known));
      return kl;
    }
    function probeWith(group: readonly StoredTensor[]): number {
      const undo = group.flatMap(({ name }) => {
        const [own, lent] = [model.tensor(name), lender.tensor(name)];
        return own && lent ? [own.borrow(lent)] : [];
      });
      try {
        return probe();
      } finally {
        for (const restore of undo) restore();
      }
    }
    const groups = await measureGroups(changed, klOf, (done, total) => onStep('sensitivity', done, total));
    return Object.fromEntries(
      groups.flatMap(({ tensors: members, kl }) => {
        const weights = sum(members.map(elementCount));
        return members.map((it) => [it.name, { type: it.type, kl: (kl * elementCount(it)) / weights }]);
      }),
    );
  } finally {
    lender.close();
    coarse.close();
    await rm(path, { force: true });
  }
}

function warningsOf(imatrix: Imatrix, rows: number): string[] {
  const { unreached, total } = imatrix.unreachedExperts();
  const warnings = [];
  if (unreached > 0)
    warnings.push(
      `No calibration token reached ${unreached} of the ${total} experts, so those are quantized without calibration.`,
    );
  if (imatrix.windows < rows / 2)
    warnings.push(`The calibration text was enough for only ${imatrix.windows} of the ${rows} rows.`);
  return warnings;
}
