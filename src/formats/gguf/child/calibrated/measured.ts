import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { TensorType } from '../../../../llama/ggml.js';
import { withModel } from '../../../../llama/inference.js';
import type { Toolkit } from '../../../../llama/toolkit.js';
import { elementCount } from '../../../../model/safetensors.js';
import { Probe } from '../../../../quantization/calibration/probe.js';
import { writeInSequence } from '../../../../quantization/correction/sequence.js';
import { type Slot, chooseLayout } from '../../../../quantization/layout/choose.js';
import type { Encoder, Encoding } from '../../../../quantization/rounding/encoder.js';
import type { Effort } from '../../../../quantization/rounding/trials.js';
import type { Weight } from '../../../../quantization/weights.js';
import { Failure } from '../../../../support/errors.js';
import { exists } from '../../../../support/files.js';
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
import { type Template, copy, writeAround } from './write.js';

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
const PROGRESS_STEPS = 2000;
const KEPT_HEADS = 5;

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
    await fillGaps(encodings, measuring);
  });
  return measured;
}

async function search(measuring: Measuring): Promise<Measured | undefined> {
  const { recipe, stock, sensitivities, budgetBytes, encoder, onStep } = measuring;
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

  let probe: Probe | undefined;
  const layout = await withModel(measuring.toolkit.openModel(measuring.converted), (model) =>
    chooseLayout({
      head: slots.find(({ weight }) => weight === head) ?? { weight: head, choices: [] },
      body: slots.filter(({ weight }) => weight !== head),
      budget: { bytes: budgetBytes, time: stockTime / SLOWEST[isCorrected(recipe) ? 'corrected' : 'usual'] },
      encoder,
      effort: effortOf(recipe),
      async measureHead(type) {
        const encoding = await encodedHead(type, measuring);
        probe ??= new Probe(model, sensitivities.probeWindows, join(measuring.workDir, 'probing'));
        return probe.klWith([{ name: head.name, type, read: () => encoder.read(encoding) }]);
      },
      headFiguresPath: join(measuring.calibrationDir, `head-${effortOf(recipe)}.json`),
      onStep,
    }).finally(() => probe?.close()),
  );
  return layout && { ...layout, relativeSpeed: stockTime / layout.time };
}

function effortOf(recipe: Recipe): Effort {
  return isCorrected(recipe) ? 'thorough' : 'usual';
}

/** Each type of the head stays in a file. It is measured, then written, and often wanted by the next variant too. */
async function encodedHead(type: TensorType, measuring: Measuring): Promise<Encoding<TensorType>> {
  const [weight, effort] = [headOf(measuring.weights), effortOf(measuring.recipe)];
  const path = join(measuring.calibrationDir, `head-${effort}-${type}`);
  if (!(await exists(path))) {
    await rm(`${path}.partial`, { force: true });
    await dropOldHeads(measuring.calibrationDir);
    await writeWhole(path, (partial) =>
      measuring.encoder.write({ weight, type, output: { path: partial, position: 0 } }, effort),
    );
  }
  return { weight, type, output: { path, position: 0 } };
}

/** A ladder would otherwise keep the head in every type. Its figures stay. */
async function dropOldHeads(dir: string): Promise<void> {
  const paths = (await readdir(dir)).filter((it) => /^head-\w+-\w+$/.test(it)).map((it) => join(dir, it));
  const heads = await Promise.all(paths.map(async (path) => ({ path, at: (await stat(path)).mtimeMs })));
  for (const { path } of heads.sort((a, b) => b.at - a.at).slice(KEPT_HEADS - 1)) await rm(path);
}

async function fillGaps(encodings: Encoding<TensorType>[], measuring: Measuring): Promise<void> {
  const { recipe, encoder, toolkit, onStep } = measuring;
  const head = headOf(measuring.weights);
  const [written, pending] = [
    encodings.filter((it) => it.weight === head),
    encodings.filter((it) => it.weight !== head),
  ];
  for (const { type, output } of written)
    await copy((await encodedHead(type, measuring)).output, output, encoder.bytesOf(head, type));

  const total = sum(pending.map(({ weight }) => elementCount(weight)));
  let [done, reported] = [0, 0];
  function onWeights(count: number): void {
    done += count / total;
    if (done - reported >= 1 / PROGRESS_STEPS)
      onStep('layout', Math.min(1, (reported = done)) * pending.length, pending.length);
  }
  const effort = effortOf(recipe);
  if (!isCorrected(recipe)) return encoder.writeAll(pending, effort, onWeights);
  const [windows, dir] = [measuring.sensitivities.fittingWindows, join(measuring.workDir, 'correcting')];
  await withModel(toolkit.openModel(measuring.converted, { onCpu: true }), (model) =>
    writeInSequence({ pending, written }, { ...toolkit, model, windows, encoder, effort, dir, onWeights }),
  );
}
