import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { type TensorType, WINDOW_TOKENS } from '../../../../llama/ggml.js';
import { type Model, withModel } from '../../../../llama/model.js';
import type { Toolkit } from '../../../../llama/toolkit.js';
import { renderApart } from '../../../../model/template/render-apart.js';
import { collect } from '../../../../quantization/calibration/collect.js';
import type { Importance } from '../../../../quantization/calibration/importance.js';
import { type Coarse, measureTensors } from '../../../../quantization/calibration/measure-tensors.js';
import { Probe } from '../../../../quantization/calibration/probe.js';
import { calibrationWindows, spreadByText } from '../../../../quantization/calibration/windows.js';
import type { Weight } from '../../../../quantization/weights.js';
import { exists, removeTree, writeDurably } from '../../../../support/files.js';
import { writeWhole } from '../../../../support/write-whole.js';
import type { CalibrationText } from '../../../engine.js';
import type { Recipe } from '../../../recipe.js';
import { type Sensitivities, resultsIn, tensorTypeSchema } from '../../calibration-results.js';
import { calibrationSteps } from '../../duration.js';
import { readHeader } from '../../header-reader.js';
import type { OnStep, StepPlan } from '../../messages.js';
import { probeSizeOf } from '../../recipe.js';
import { headOf } from '../../tensor-slots.js';
import { GGUF_TYPES } from '../../types.js';
import { weightsIn } from '../../weight-file.js';
import { variablesOf } from '../evaluation/answer.js';
import { readImatrix, writeImatrix } from './imatrix-file.js';
import { workloadOf } from './speed.js';
import { newWorkers, openEncoder } from './tools.js';

export const calibrationTextSchema: z.ZodType<CalibrationText> = z.object({
  name: z.string(),
  text: z.string(),
  conversations: z.array(z.array(z.object({ role: z.string(), content: z.string() }))),
});

/** Ours take a twentieth of this. */
const MAX_CHAT_BYTES = 2 ** 21;

interface Calibration {
  /** The 16-bit GGUF. */
  converted: string;
  dir: string;
  recipe: Recipe;
  input: CalibrationText;
  onPlan: (steps: StepPlan) => void;
  onStep: OnStep;
}

/** Fills the calibration's folder, and skips the steps whose results are there. */
export async function runCalibration(calibration: Calibration, toolkit: Toolkit): Promise<void> {
  const { converted, dir, recipe, input, onStep } = calibration;
  const [results, workers, header] = [resultsIn(dir), newWorkers(), await readHeader(converted)];
  const tensors = weightsIn(converted, header);
  const head = headOf(tensors).name;
  const hasMatrix = (await exists(results.imatrix)) && (await exists(results.feedback));
  const hasSensitivities = await exists(results.sensitivities);

  await withModel(toolkit.openModel(converted), async (model) => {
    const [rows, columns] = [recipe.calRows ?? 0, recipe.calCols ?? WINDOW_TOKENS];
    const { fitting, heldOut } = calibrationWindows(
      model,
      { ...input, chats: await chatsOf(model, input) },
      rows,
      columns,
    );
    const steps = calibrationSteps(workloadOf(header), { ...recipe, calRows: fitting.length });
    calibration.onPlan(steps.filter(({ step }) => !(step === 'sensitivity' ? hasSensitivities : hasMatrix)));

    const partial = join(dir, 'collecting');
    if (!hasMatrix) {
      const onWindow = (done: number, total: number): void => onStep('imatrix', done, total);
      const collection = { ...toolkit, model, tensors, head, dir: partial, workers, onWindow };
      const { importance, covariances } = await collect(collection, fitting);
      // A matrix that is there already may have been published.
      if (!(await exists(results.imatrix)))
        await writeImatrix(results.imatrix, { importance, dataset: input.name, windowTokens: fitting[0]?.length ?? 0 });
      await rm(`${results.feedback}.partial`, { force: true });
      await writeWhole(results.feedback, (path) =>
        covariances.writeFeedback(path, (done, total) => onStep('feedback', done, total)),
      );
    }
    await removeTree(partial);
    if (hasSensitivities) return;

    const size = probeSizeOf(recipe);
    const probeWindows = spreadByText(model, fitting, size.windows).map((window) => window.slice(0, size.tokens));
    const coarse = await coarseTensors(converted, tensors, toolkit);
    // Sparse attention's indexer matters only in contexts far longer than a probe, so it keeps its stock type.
    const probed = coarse.filter(
      ({ name }) => name !== head && !name.includes('indexer') && model.tensor(name) !== undefined,
    );
    const probe = new Probe(model, probeWindows, join(dir, 'probing'));
    const { importance } = await readImatrix(results.imatrix);
    const encoder = openEncoder({ ...results, importance }, toolkit, workers);
    const onGroup = (done: number, total: number): void => onStep('sensitivity', done, total);
    const sensitivities: Sensitivities = {
      tensors: await measureTensors(probed, { ...size, probe, encoder, dir, onGroup }).finally(() => probe.close()),
      fittingWindows: fitting,
      probeWindows,
      heldOutWindows: heldOut,
      warnings: warningsOf(importance, rows),
    };
    await writeDurably(results.sensitivities, JSON.stringify(sensitivities));
  });
}

/** Plain text takes the place of conversations that do not render. The measure stage warns of such a template. */
async function chatsOf(model: Model, { conversations }: CalibrationText): Promise<string[]> {
  if (model.chatTemplate === undefined || conversations.length === 0) return [];
  const variableSets = conversations.map((messages) => variablesOf(model, messages));
  return (await renderApart(model.chatTemplate, variableSets, { maxBytes: MAX_CHAT_BYTES })).texts ?? [];
}

/** The tensors that llama.cpp would quantize, each with Q3_K or its fallback for narrow rows. */
async function coarseTensors(converted: string, tensors: Weight<TensorType>[], toolkit: Toolkit): Promise<Coarse[]> {
  const types = await toolkit.plannedTypes({
    input: converted,
    fileType: GGUF_TYPES.Q3_K_S.id,
    headType: 'Q8_0',
    pure: true,
  });
  return tensors.flatMap((weight) => {
    const coarseType = tensorTypeSchema.parse(types.get(weight.name) ?? weight.type);
    return coarseType === weight.type ? [] : [{ ...weight, coarseType }];
  });
}

function warningsOf(importance: Importance, rows: number): string[] {
  const { unreached, total } = importance.unreachedExperts();
  const warnings = [];
  if (unreached > 0)
    warnings.push(
      `No calibration token reached ${unreached} of the ${total} experts, so those are quantized without calibration.`,
    );
  if (importance.windows < rows / 2)
    warnings.push(`The calibration text was enough for only ${importance.windows} of the ${rows} rows.`);
  return warnings;
}
