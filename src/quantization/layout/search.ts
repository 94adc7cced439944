import { sum } from '../../support/format.js';

/** A type that a tensor could have, with the KL divergence that it is expected to add. */
export interface Choice<Type = string> {
  type: Type;
  bytes: number;
  kl: number;
  /** What it adds to the time of generating a token. */
  time: number;
}

export interface Chosen<Type> {
  head: Choice<Type>;
  body: Choice<Type>[];
}

/** The range of prices for time that is tried, as powers of two of a layout's KL for all of its time. */
const TIME_PRICES = { lowest: -8, highest: 8, halvings: 8 };

/**
 * One choice for each tensor, with the least KL that fits the budget, or nothing if none fits. Starting from the smallest
 * types, it takes the step that buys most for its bytes until no step fits.
 */
export function cheapestWithin<Type>(
  options: readonly (readonly Choice<Type>[])[],
  budgetBytes: number,
): Choice<Type>[] | undefined {
  const tensors = options.map((choices) => {
    const chosen = choices.reduce((a, b) => (b.bytes < a.bytes || (b.bytes === a.bytes && b.kl < a.kl) ? b : a));
    return { choices, chosen };
  });
  let left = budgetBytes - sum(tensors.map(({ chosen }) => chosen.bytes));
  if (left < 0) return undefined;
  for (;;) {
    let best: { tensor: (typeof tensors)[number]; choice: Choice<Type>; gain: number } | undefined;
    for (const tensor of tensors) {
      for (const choice of tensor.choices) {
        const extra = choice.bytes - tensor.chosen.bytes;
        if (extra <= 0 || extra > left) continue;
        const gain = (tensor.chosen.kl - choice.kl) / extra;
        if (gain >= 0 && (!best || gain > best.gain)) best = { tensor, choice, gain };
      }
    }
    if (!best) return tensors.map(({ chosen }) => chosen);
    left -= best.choice.bytes - best.tensor.chosen.bytes;
    best.tensor.chosen = best.choice;
  }
}

/** The head can be a third of the file, which is too large a step for the greedy search, so each of its types is tried. */
export function bestLayout<Type>(
  head: readonly Choice<Type>[],
  body: readonly (readonly Choice<Type>[])[],
  budgetBytes: number,
): Chosen<Type> | undefined {
  const layouts = head.flatMap((choice) => {
    const rest = cheapestWithin(body, budgetBytes - choice.bytes);
    return rest ? [{ head: choice, body: rest, kl: choice.kl + sum(rest.map(({ kl }) => kl)) }] : [];
  });
  return layouts.sort((a, b) => a.kl - b.kl)[0];
}

export function totalOf({ head, body }: Chosen<unknown>, key: 'bytes' | 'kl' | 'time'): number {
  return head[key] + sum(body.map((choice) => choice[key]));
}

/**
 * The best layout that keeps to a budget of time as well, or the nearest to that. Time is given the lowest price in KL at
 * which the search keeps to it.
 */
export function bestInTime<Type>(
  head: readonly Choice<Type>[],
  body: readonly (readonly Choice<Type>[])[],
  budget: { bytes: number; time: number },
): Chosen<Type> | undefined {
  const unhurried = bestLayout(head, body, budget.bytes);
  if (!unhurried || totalOf(unhurried, 'time') <= budget.time) return unhurried;
  const usualPrice = totalOf(unhurried, 'kl') / totalOf(unhurried, 'time');
  function atPrice(power: number): Chosen<Type> {
    const priced = (choices: readonly Choice<Type>[]): Choice<Choice<Type>>[] =>
      choices.map((it) => ({ ...it, type: it, kl: it.kl + usualPrice * 2 ** power * it.time }));
    const layout = bestLayout(priced(head), body.map(priced), budget.bytes)!;
    return { head: layout.head.type, body: layout.body.map(({ type }) => type) };
  }

  let { lowest, highest } = TIME_PRICES;
  let best: Chosen<Type> | undefined;
  for (let step = 0; step < TIME_PRICES.halvings; step++) {
    const middle = (lowest + highest) / 2;
    const layout = atPrice(middle);
    if (totalOf(layout, 'time') > budget.time) lowest = middle;
    else [best, highest] = [layout, middle];
  }
  return best ?? atPrice(highest);
}
