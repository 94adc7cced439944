import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Toolkit } from '../../../llama/toolkit.js';
import { readFolderFacts } from '../../../model/facts.js';
import { elementCount } from '../../../model/safetensors.js';
import { Importance } from '../../../quantization/calibration/importance.js';
import type { Slot } from '../../../quantization/layout/choose.js';
import { measureLayout, writeLayout } from '../../../quantization/layout/measured.js';
import { Encoder } from '../../../quantization/rounding/encoder.js';
import { openFeedback } from '../../../quantization/rounding/feedback-file.js';
import { type Weight, widthOf } from '../../../quantization/weights.js';
import { writeDurably } from '../../../support/files.js';
import { sum } from '../../../support/format.js';
import { resultsIn, sensitivitiesSchema } from '../../gguf/calibration-results.js';
import { readImatrix } from '../../gguf/child/calibrated/imatrix-file.js';
import { workloadOf } from '../../gguf/child/calibrated/speed.js';
import { newWorkers } from '../../gguf/child/calibrated/tools.js';
import { convertSource } from '../../gguf/child/convert-source.js';
import { onConverting, onPlan, onStep } from '../../gguf/child/serve.js';
import { planFolder } from '../../gguf/convert/conversion.js';
import { variantSteps } from '../../gguf/duration.js';
import { readHeader } from '../../gguf/header-reader.js';
import { isCorrected } from '../../gguf/recipe.js';
import { headOf } from '../../gguf/tensor-slots.js';
import { weightsIn } from '../../gguf/weight-file.js';
import type { Layout } from '../../layout.js';
import type { Recipe } from '../../recipe.js';
import { type Part, budgetOf, moduleOf, partsOfModel, plainLayout } from '../modules.js';
import type { MlxRequest } from '../requests.js';
import { GROUP_SIZES, type Scheme, USUAL_GROUP, WIDTHS, bytesIn, describeScheme } from '../schemes.js';
import { type HalfType, mlxCodecs, schemeOfType, typeOfScheme } from './codec.js';
import { type Made, saveModel } from './save.js';

type Request = MlxRequest<'quantize'>;
type Schemes = Map<Part, Scheme | undefined>;

interface Model {
  parts: Part[];
  weightOf: (part: Part) => Weight;
  half: HalfType;
  /** For these schemes, where each tensor is to be written. */
  placed: (schemes: Schemes) => Made[];
}

const THREAD = 'dist/formats/mlx/child/thread.js';
/** A measured layout leaves room for each module's two entries in `config.json`. */
const ENTRY_BYTES = 240;
/** A scheme that is further than this from the bitrate is never worth its bytes, or its loss. */
const REACH_BITS = { below: 2.3, above: 4.6 };

/** Rounds the 16-bit GGUF's tensors into one file of work, and then saves them as MLX's files. */
export async function makeMlx(request: Request, toolkit: Toolkit): Promise<void> {
  const { converted, workDir, calibrationDir } = request;
  await convertSource(request, onConverting);
  const [{ config }, plan] = [await readFolderFacts(request.sourceDir), await planFolder(request)];
  const parts = partsOfModel(plan.weights, config);
  const weights = new Map(weightsIn(converted, await readHeader(converted)).map((it) => [it.name, it]));
  const half = headOf([...weights.values()]).type === 'BF16' ? 'BF16' : 'F16';
  const path = join(workDir, 'rounded');

  function weightOf({ ggufName }: Part): Weight {
    const weight = weights.get(ggufName);
    if (!weight) throw new Error(`The source has no ${ggufName}`);
    return weight;
  }
  function placed(schemes: Schemes): Made[] {
    let end = 0;
    return parts.map((part) => {
      const [weight, scheme, position] = [weightOf(part), schemes.get(part), end];
      if (!scheme) return { part, weight, type: weight.type, output: weight };
      end += bytesIn(scheme, elementCount(part));
      return { part, weight, scheme, type: typeOfScheme(scheme, half), output: { path, position } };
    });
  }

  await writeFile(path, '');
  const model: Model = { parts, weightOf, half, placed };
  const made =
    calibrationDir === undefined
      ? await roundPlainly(model, request, toolkit)
      : await roundCalibrated(model, { ...request, calibrationDir }, toolkit);
  await saveModel(made, { ...request, half });
  await rm(path);
}

async function roundPlainly({ parts, placed }: Model, { recipe }: Request, { algebra }: Toolkit): Promise<Made[]> {
  const made = placed(plainLayout(parts, recipe));
  const pending = made.filter(({ scheme }) => scheme);
  const sources = { workers: newWorkers(THREAD), codecOf: mlxCodecs(algebra), importance: new Importance() };
  const total = sum(pending.map(({ part }) => elementCount(part)));
  let done = 0;
  onPlan([{ step: 'rounding', ms: 1 }]);
  await new Encoder({ ...sources, feedbackFor: () => undefined }).writeAll(pending, 'plain', (count) => {
    const [before, after] = [done, (done += count)].map((it) => Math.floor((pending.length * it) / total));
    if (after !== before) onStep('rounding', after ?? 0, pending.length);
  });
  return made;
}

async function roundCalibrated(
  model: Model,
  request: Request & { calibrationDir: string },
  toolkit: Toolkit,
): Promise<Made[]> {
  const { parts, weightOf } = model;
  const { recipe, converted } = request;
  const results = resultsIn(request.calibrationDir);
  const sensitivities = sensitivitiesSchema.parse(JSON.parse(await readFile(results.sensitivities, 'utf8')));
  const steps = variantSteps(workloadOf(await readHeader(converted)), {
    ...recipe,
    calRows: sensitivities.fittingWindows.length,
  });
  onPlan(steps.filter(({ step }) => step !== 'stock' && step !== 'check'));

  const { importance } = await readImatrix(results.imatrix);
  const encoder = new Encoder({
    ...{ workers: newWorkers(THREAD), codecOf: mlxCodecs(toolkit.algebra) },
    ...{ feedbackFor: openFeedback(results.feedback), importance },
  });
  const head = headOf(parts.map(weightOf));
  const source = { ...request, head, toolkit, encoder, sensitivities, isCorrected: isCorrected(recipe), onStep };

  const plain = plainLayout(parts, recipe);
  const slots = parts.map((part): Slot<string> => {
    const weight = weightOf(part);
    const choices = candidatesFor(part, plain.get(part), recipe).map((scheme) => ({
      type: scheme ? typeOfScheme(scheme, model.half) : weight.type,
      bytes: bytesIn(scheme, elementCount(part)),
      time: 0,
    }));
    return { weight, choices, sensitivity: sensitivities.tensors[weight.name] };
  });
  const bytes = budgetOf(parts, recipe) - ENTRY_BYTES * parts.filter(({ shape }) => shape.length > 1).length;
  const measured = await measureLayout(slots, { bytes, time: Infinity }, source);

  // At the lowest bitrate, rows that take no wider group leave nothing to choose.
  const made = model.placed(
    measured ? new Map(parts.map((it) => [it, schemeOfType(measured.types.get(it.ggufName) ?? '')])) : plain,
  );
  await writeLayout<string>(
    made.filter(({ scheme }) => scheme),
    source,
  );
  const matrices = made.filter(({ part }) => part.shape.length > 1);
  const layout: Layout = {
    kind: measured ? 'measured' : 'stock',
    heldOut: { predictedKl: measured?.kl },
    tensors: Object.fromEntries(matrices.map(({ part, scheme }) => [moduleOf(part), describeScheme(scheme)])),
  };
  await writeDurably(request.layoutPath, JSON.stringify(layout));
  return made;
}

/** The usual scheme comes first, and is the only one for a vector or for a head whose bits were chosen. */
function candidatesFor(part: Part, usual: Scheme | undefined, recipe: Recipe): (Scheme | undefined)[] {
  if (part.shape.length < 2 || (part.isHead && !recipe.measuredHead)) return [usual];
  const sizes = GROUP_SIZES.filter((size) => widthOf(part) % size === 0);
  const others = WIDTHS.flatMap((bits) => sizes.map((size) => ({ group_size: size, bits }))).filter((scheme) => {
    const distance = 8 * (bytesIn(scheme, 1) - bytesIn({ group_size: USUAL_GROUP, bits: recipe.bits }, 1));
    const isNear = -distance <= REACH_BITS.below && distance <= REACH_BITS.above;
    return isNear && describeScheme(scheme) !== describeScheme(usual);
  });
  return [usual, ...others];
}
