import { buffer } from 'node:stream/consumers';
import { z } from 'zod';
import { readStateFile, writeDurably } from '../../../support/files.js';
import type { Recipe } from '../../recipe.js';
import { type Probe, probeOf } from '../calibration/probe.js';
import type { Sensitivities } from '../calibration/results.js';
import type { TensorType } from '../ggml.js';
import type { Model } from '../llama/inference.js';
import type { OnStep } from '../messages.js';
import { hasMeasuredHead } from '../recipe.js';
import type { Encoder } from '../rounding/encoder.js';
import { type TypedTensor, bytesOf } from '../stock-mix.js';
import { headOf } from '../tensor-slots.js';
import { candidatesFor } from './candidates.js';
import { type Choice, bestLayout } from './search.js';

/** A tensor as the source has it, and the type that llama.cpp's stock mix gives it. */
interface Slot extends TypedTensor {
  stockType: TensorType;
}

export interface Search {
  slots: readonly Slot[];
  /** For all tensors together. */
  budgetBytes: number;
  recipe: Recipe;
  sensitivities: Sensitivities;
  encoderOf: (name: string) => Encoder;
  /** The source, on which the head's types are tried. */
  model: Model;
  /** Where the figures are saved for the job's other variants. */
  figuresPath: string;
  onStep: OnStep;
}

const figuresSchema = z.record(z.string(), z.number());
type Figures = z.infer<typeof figuresSchema>;

/** The type for each tensor that is expected to give the least KL within the budget, or nothing if none fits. */
export async function chooseLayout(search: Search): Promise<Map<string, TensorType> | undefined> {
  const { slots, figuresPath, onStep } = search;
  const figures = (await readStateFile(figuresPath, figuresSchema)) ?? {};
  const head = headOf(slots);
  const body = slots.filter((slot) => slot !== head);
  const options = [];
  for (const slot of body) {
    options.push(await choicesOf(slot, search, figures));
    onStep('errors', options.length, body.length);
  }
  const layout = await withMeasuredHead(head, options, search, figures);
  await writeDurably(figuresPath, JSON.stringify(figures));
  if (!layout) return undefined;
  const types = body.map((slot, at) => [slot.name, layout.body[at]?.type ?? slot.stockType] as const);
  return new Map([[head.name, layout.head.type], ...types]);
}

/** KL is proportional to a tensor's squared error, so one measured type predicts all the others. */
async function choicesOf(slot: Slot, search: Search, figures: Figures): Promise<Choice[]> {
  const measured = search.sensitivities.tensors[slot.name];
  if (!measured) return [choiceOf(slot, slot.stockType, 0)];
  let encoder: Encoder | undefined;
  const errorOf = async (type: TensorType, plain: boolean): Promise<number> =>
    (figures[`${slot.name} ${type} ${plain ? 'probe' : 'error'}`] ??= await (encoder ??= search.encoderOf(
      slot.name,
    )).sampleError(type, { plain }));
  const klPerError = measured.kl / ((await errorOf(measured.type, true)) || 1);
  const choices = [];
  for (const type of candidatesFor(slot, slot.stockType, search.recipe, false))
    choices.push(choiceOf(slot, type, klPerError * (await errorOf(type, false))));
  return choices;
}

/**
 * The head's KL follows its error less well: its inputs have outliers, which some kernels round coarsely, and it may be
 * the embedding too. So whichever type the search wants for it is measured, until it wants one that has been.
 */
async function withMeasuredHead(
  head: Slot,
  body: Choice[][],
  search: Search,
  figures: Figures,
): Promise<ReturnType<typeof bestLayout>> {
  const { recipe, budgetBytes, model, onStep } = search;
  if (!hasMeasuredHead(recipe)) return bestLayout([choiceOf(head, head.stockType, 0)], body, budgetBytes);
  const encoder = search.encoderOf(head.name);
  const errors = new Map<TensorType, number>();
  for (const type of candidatesFor(head, head.stockType, recipe, true))
    errors.set(type, await encoder.sampleError(type));
  const keyOf = (type: TensorType): string => `${head.name} ${type} kl`;
  figures[keyOf(head.type)] = 0;

  let probe: Probe | undefined;
  async function measure(type: TensorType): Promise<void> {
    onStep('head', [...errors.keys()].filter((it) => keyOf(it) in figures).length, errors.size);
    probe ??= probeOf(model, search.sensitivities.probeWindows);
    const restore = model.tensor(head.name)?.replace(type, await buffer(encoder.slabs(type)));
    try {
      figures[keyOf(type)] = probe();
    } finally {
      restore?.();
    }
  }

  if (!(keyOf(head.stockType) in figures)) await measure(head.stockType);
  for (;;) {
    // The most hopeful of the known rates, so that no type that might win is left untried.
    const rates = [...errors].flatMap(([type, error]) =>
      error > 0 && keyOf(type) in figures ? [(figures[keyOf(type)] ?? 0) / error] : [],
    );
    const rate = rates.length > 0 ? Math.min(...rates) : 0;
    const choices = [...errors].map(([type, error]) => choiceOf(head, type, figures[keyOf(type)] ?? rate * error));
    const layout = bestLayout(choices, body, budgetBytes);
    if (!layout || keyOf(layout.head.type) in figures) return layout;
    await measure(layout.head.type);
  }
}

function choiceOf({ shape }: Slot, type: TensorType, kl: number): Choice {
  return { type, bytes: bytesOf({ shape, type }), kl };
}
