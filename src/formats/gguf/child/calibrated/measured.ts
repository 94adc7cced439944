import type { TensorType } from '../../../../llama/ggml.js';
import type { Toolkit } from '../../../../llama/toolkit.js';
import type { Slot } from '../../../../quantization/layout/choose.js';
import { type Calibrated, measureLayout, writeLayout } from '../../../../quantization/layout/measured.js';
import type { Encoder } from '../../../../quantization/rounding/encoder.js';
import type { Weight } from '../../../../quantization/weights.js';
import { Failure } from '../../../../support/errors.js';
import { formatBytes, sum } from '../../../../support/format.js';
import { writeWhole } from '../../../../support/write-whole.js';
import type { Recipe } from '../../../recipe.js';
import type { Sensitivities } from '../../calibration-results.js';
import type { OnStep } from '../../messages.js';
import { hasMeasuredHead, isCorrected, sizeOf } from '../../recipe.js';
import { bytesOf } from '../../stock-mix.js';
import { headOf } from '../../tensor-slots.js';
import { candidatesFor } from './candidates.js';
import { timeOf } from './speed.js';
import { type Template, writeAround } from './write.js';

export interface Variant {
  /** The 16-bit GGUF. */
  converted: string;
  calibrationDir: string;
  workDir: string;
  output: string;
  recipe: Recipe;
  onStep: OnStep;
}

export interface Measuring extends Variant {
  toolkit: Toolkit;
  weights: Weight<TensorType>[];
  encoder: Encoder<TensorType>;
  sensitivities: Sensitivities;
  stock: Template;
  /** For all tensors together. */
  budgetBytes: number;
}

interface Measured {
  types: Map<string, TensorType>;
  /** What the search expects. */
  kl: number;
  relativeSpeed: number;
}

/** The least speed that a layout is allowed, as a share of the stock mix's. */
const SLOWEST = { usual: 0.95, corrected: 0.8 };

/** Chooses a layout, and writes the variant with it. */
export async function writeMeasured(measuring: Measuring): Promise<Measured> {
  const { recipe, weights, stock, sensitivities, budgetBytes } = measuring;
  const measured = await search(measuring);
  if (!measured) {
    const message = `No layout of this model fits in ${formatBytes(sizeOf(recipe) ?? budgetBytes)}. Ask for a larger size.`;
    throw new Failure('size_too_small', message);
  }
  const head = headOf(weights);
  const own = weights.filter((it) => it === head || it.name in sensitivities.tensors);
  const typeOf = ({ name, type }: Weight<TensorType>): TensorType => measured.types.get(name) ?? type;
  await writeWhole(measuring.output, async (path) => {
    const gaps = await writeAround(path, stock, new Map(own.map((it) => [it.name, typeOf(it)])));
    const encodings = own.flatMap((weight) => {
      const output = gaps.get(weight.name);
      return output ? [{ weight, type: typeOf(weight), output }] : [];
    });
    await writeLayout(encodings, calibratedOf(measuring));
  });
  return measured;
}

async function search(measuring: Measuring): Promise<Measured | undefined> {
  const { recipe, stock, sensitivities, budgetBytes } = measuring;
  const { header } = stock;
  const sources = new Map(measuring.weights.map((weight) => [weight.name, weight]));
  const head = headOf(measuring.weights);
  const slots = header.tensors.map((tensor): Slot<TensorType> => {
    const weight = sources.get(tensor.name);
    if (!weight) throw new Error(`The source has no ${tensor.name}`);
    const isFixed = weight === head && !hasMeasuredHead(recipe);
    const types = isFixed ? [tensor.type] : candidatesFor(weight, tensor.type, recipe, weight === head);
    const choices = types.map((type) => ({
      type,
      bytes: bytesOf({ ...tensor, type }),
      time: timeOf(header, tensor, type),
    }));
    return { weight, choices, sensitivity: sensitivities.tensors[tensor.name] };
  });
  // A file that is larger than the stock one may take longer in proportion.
  const growth = Math.max(1, budgetBytes / sum(header.tensors.map(bytesOf)));
  const stockTime = growth * sum(header.tensors.map((it) => timeOf(header, it, it.type)));

  const time = stockTime / SLOWEST[isCorrected(recipe) ? 'corrected' : 'usual'];
  const layout = await measureLayout(slots, { bytes: budgetBytes, time }, calibratedOf(measuring));
  return layout && { ...layout, relativeSpeed: stockTime / layout.time };
}

function calibratedOf(measuring: Measuring): Calibrated<TensorType> {
  return { ...measuring, head: headOf(measuring.weights), isCorrected: isCorrected(measuring.recipe) };
}
