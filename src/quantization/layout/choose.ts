import { z } from 'zod';
import { elementCount } from '../../model/safetensors.js';
import { readStateFile, writeDurably } from '../../support/files.js';
import { sum } from '../../support/format.js';
import { PROBE_EFFORT } from '../calibration/measure-tensors.js';
import type { Encoder } from '../rounding/encoder.js';
import type { Effort } from '../rounding/trials.js';
import type { Weight } from '../weights.js';
import { type Choice, type Chosen, bestInTime, totalOf } from './search.js';

/** A tensor of the source, and the types that it may get. */
export interface Slot<Type extends string> {
  weight: Weight<Type>;
  /** The first is its usual type. */
  choices: Omit<Choice<Type>, 'kl'>[];
  /** The KL divergence that it causes alone in one type. Without this, it keeps its usual type. */
  sensitivity?: { type: Type; kl: number };
}

interface Search<Type extends string> {
  head: Slot<Type>;
  body: readonly Slot<Type>[];
  /** For all tensors together. */
  budget: { bytes: number; time: number };
  encoder: Encoder<Type>;
  effort: Effort;
  /** The KL divergence with only the head in this type. */
  measureHead: (type: Type) => Promise<number>;
  /** Where the head's figures are saved for the job's other variants. */
  headFiguresPath: string;
  onStep: (step: 'errors' | 'head', done: number, total: number) => void;
}

export interface Layout<Type> {
  types: Map<string, Type>;
  /** What the search expects of it. */
  kl: number;
  time: number;
}

/** The type for each tensor that is expected to give the least KL within the budget, or nothing if none fits. */
export async function chooseLayout<Type extends string>(search: Search<Type>): Promise<Layout<Type> | undefined> {
  const { head, body, onStep } = search;
  let done = 0;
  const options = await Promise.all(
    body.map((slot) => choicesOf(slot, search).finally(() => onStep('errors', ++done, body.length))),
  );
  const layout = await withMeasuredHead(options, search);
  if (!layout) return undefined;
  const types = body.map(({ weight }, at) => [weight.name, layout.body[at]!.type] as const);
  return {
    types: new Map([[head.weight.name, layout.head.type], ...types]),
    kl: totalOf(layout, 'kl'),
    time: totalOf(layout, 'time'),
  };
}

/** KL is proportional to the squared error in a tensor's outputs, so one measured type predicts all the others. */
async function choicesOf<Type extends string>(
  { weight, choices, sensitivity }: Slot<Type>,
  { encoder, effort }: Search<Type>,
): Promise<Choice<Type>[]> {
  if (!sensitivity) return [{ ...choices[0]!, kl: 0 }];
  const trials = choices.map(({ type }) => ({ type, effort }));
  const [measured, ...errors] = await encoder.sampleErrors(weight, [
    { type: sensitivity.type, effort: PROBE_EFFORT },
    ...trials,
  ]);
  return choices.map((choice, at) => ({ ...choice, kl: (sensitivity.kl * errors[at]!) / (measured || 1) }));
}

/**
 * The head's KL follows its error less well: its inputs have outliers, which some kernels round coarsely, and it may be
 * the embedding too. So whichever type the search wants for it is measured, until it wants one that has been.
 */
async function withMeasuredHead<Type extends string>(
  body: Choice<Type>[][],
  search: Search<Type>,
): Promise<Chosen<Type> | undefined> {
  const { head, budget, encoder, effort, headFiguresPath, onStep } = search;
  const { weight, choices } = head;
  if (choices.length === 1) return bestInTime([{ ...choices[0]!, kl: 0 }], body, budget);
  const trials = choices.map(({ type }) => ({ type, effort }));
  const errors = await encoder.sampleErrors(weight, trials);
  const known = (await readStateFile(headFiguresPath, z.record(z.string(), z.number()))) ?? {};
  known[weight.type] = 0;

  // A fine type's KL is mostly the noise of the model's own arithmetic, so the first to be tried is a middling one.
  const weights = sum([head, ...search.body].map((slot) => elementCount(slot.weight)));
  const middling = elementCount(weight) * (budget.bytes / weights + 1 / 16);
  const distanceOf = ({ bytes }: { bytes: number }): number => Math.abs(bytes - middling);
  const [first] = choices.filter(({ type }) => type !== weight.type).sort((a, b) => distanceOf(a) - distanceOf(b));
  for (let wanted = first!.type, tried = 0; ; tried++) {
    // Mostly two or three types are tried.
    onStep('head', tried, Math.max(3, tried + 1));
    known[wanted] ??= await search.measureHead(wanted);
    await writeDurably(headFiguresPath, JSON.stringify(known));
    // The most hopeful of the known rates, so that no type that might win is left untried.
    const rates = choices.flatMap(({ type }, at) =>
      errors[at]! > 0 && type in known ? [known[type]! / errors[at]!] : [],
    );
    const rate = rates.length > 0 ? Math.min(...rates) : 0;
    const expected = choices.map((choice, at) => ({ ...choice, kl: known[choice.type] ?? rate * errors[at]! }));
    const layout = bestInTime(expected, body, budget);
    if (!layout || layout.head.type in known) return layout;
    wanted = layout.head.type;
  }
}
