import { pricesOf } from '../exp/prices.js';
import { measuredOf } from '../formats/measurement.js';
import { expectedKl } from '../formats/run/expected-kl.js';
import { planRun } from '../formats/run/memory.js';
import type { RunPlan } from '../formats/run/setup.js';
import type { PlannedVariant, QuantizePlan } from '../pipeline/plan.js';
import { formatKl } from '../support/format.js';
import type { Timing } from './timing.js';

/** A planned variant with what someone wants to know before asking for it. */
export interface Quote extends PlannedVariant {
  price: number;
  /** The real size of a variant that exists, and the estimate otherwise. */
  bytes: number;
  /** On the plan's set-up. */
  run: RunPlan | undefined;
  /** Missing for a model that is not measured by KL divergence. */
  quality: { kl: number; isMeasured: boolean } | undefined;
  estimatedMs: number | undefined;
}

export function quotesFor(
  { source, variants, setup }: QuantizePlan,
  terms: { expPerVariant: number; timing: Timing },
  siblings: readonly PlannedVariant[] = variants,
): Quote[] {
  const prices = pricesOf(variants, source.parameters, terms.expPerVariant);
  const published = siblings.flatMap(({ recipe, result }) => (result && !result.ruined ? { ...result, recipe } : []));
  const weights = source.footprint?.weights?.all ?? source.parameters;
  return variants.map((variant, index) => {
    const bytes = variant.result?.bytes ?? variant.estimatedBytes;
    const measured = measuredOf(variant.result);
    return {
      ...variant,
      price: prices[index] ?? 0,
      bytes,
      run: planRun(source.footprint, variant.recipe, bytes, setup),
      quality: source.purpose
        ? undefined
        : {
            kl: measured?.kl ?? expectedKl({ ...variant, bytes }, weights, published),
            isMeasured: measured !== undefined,
          },
      estimatedMs: variant.result
        ? undefined
        : (terms.timing.predictMs(variant.recipe, source.parameters) ?? variant.roughMs),
    };
  });
}

/** Such as `KL 0.032 (measured)` or `KL about 0.03 (expected)`. A guess has one digit. */
export function describeQuality({ kl, isMeasured }: NonNullable<Quote['quality']>): string {
  return isMeasured ? `KL ${formatKl(kl)} (measured)` : `KL about ${Number(kl.toPrecision(1))} (expected)`;
}
