import { pricesOf } from '../exp/prices.js';
import { footprintWith, vramToRun } from '../formats/vram.js';
import type { PlannedVariant, QuantizePlan } from '../pipeline/plan.js';
import type { Timing } from './timing.js';

/** A planned variant with what someone wants to know before asking for it. */
export interface Quote extends PlannedVariant {
  price: number;
  /** The real size of a variant that exists, and the estimate otherwise. */
  bytes: number;
  vramBytes: number | undefined;
  estimatedMs: number | undefined;
}

export function quotesFor(
  { source, variants }: QuantizePlan,
  terms: { expPerVariant: number; timing: Timing; context?: number },
): Quote[] {
  const prices = pricesOf(variants, source.parameters, terms.expPerVariant);
  return variants.map((variant, index) => {
    const bytes = variant.result?.bytes ?? variant.estimatedBytes;
    return {
      ...variant,
      price: prices[index] ?? 0,
      bytes,
      vramBytes: vramToRun(
        footprintWith(variant.recipe, source.footprint),
        variant.recipe.format,
        bytes,
        terms.context,
      ),
      estimatedMs: variant.result
        ? undefined
        : (terms.timing.predictMs(variant.recipe, source.parameters) ?? variant.roughMs),
    };
  });
}
