import { sum } from '../../../support/format.js';
import type { TensorType } from '../ggml.js';

/** A type that a tensor could have, with the KL divergence that it is expected to add. */
export interface Choice {
  type: TensorType;
  bytes: number;
  kl: number;
}

/**
 * One choice for each tensor, with the least KL that fits the budget, or nothing if none fits. Starting from the smallest
 * types, it takes the step that buys most for its bytes until no step fits.
 */
export function cheapestWithin(options: readonly (readonly Choice[])[], budgetBytes: number): Choice[] | undefined {
  const tensors = options.map((choices) => {
    const chosen = choices.reduce((a, b) => (b.bytes < a.bytes || (b.bytes === a.bytes && b.kl < a.kl) ? b : a));
    return { choices, chosen };
  });
  let left = budgetBytes - sum(tensors.map(({ chosen }) => chosen.bytes));
  if (left < 0) return undefined;
  for (;;) {
    let best: { tensor: (typeof tensors)[number]; choice: Choice; gain: number } | undefined;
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
export function bestLayout(
  head: readonly Choice[],
  body: readonly (readonly Choice[])[],
  budgetBytes: number,
): { head: Choice; body: Choice[] } | undefined {
  const layouts = head.flatMap((choice) => {
    const rest = cheapestWithin(body, budgetBytes - choice.bytes);
    return rest ? [{ head: choice, body: rest, kl: choice.kl + sum(rest.map(({ kl }) => kl)) }] : [];
  });
  return layouts.sort((a, b) => a.kl - b.kl)[0];
}
