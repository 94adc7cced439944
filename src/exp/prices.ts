import { isSameRecipe, jobPriceFactorOf, prerequisitesOf, priceFactorOf } from '../formats/recipe-rules.js';
import type { PlannedVariant } from '../pipeline/plan.js';
import { sum } from '../support/format.js';

const PARAMETERS_PER_STEP = 10e9;
/** Measuring a quant is less work than making one. */
const MEASURING_SHARE = 0.5;

/** A job's prices, in order. Shared work, and a prerequisite that the job does not make anyway, is paid for by the first variant to need it. */
export function pricesOf(
  variants: readonly Pick<PlannedVariant, 'recipe' | 'result'>[],
  parameters: number,
  expPerVariant: number,
): number[] {
  const paid = variants.filter(({ result }) => !result).map(({ recipe }) => recipe);
  const own = [...paid];
  return variants.map((variant) => {
    const needed = variant.result ? [] : prerequisitesOf(variant.recipe);
    const extra = needed.filter((recipe) => !paid.some((it) => isSameRecipe(it, recipe)));
    paid.push(...extra);
    const before = own.slice(0, Math.max(0, own.indexOf(variant.recipe)));
    const shared = jobPriceFactorOf([...before, variant.recipe]) - jobPriceFactorOf(before);
    return Math.ceil(
      (sum([variant.recipe, ...extra].map(priceFactorOf)) + shared) * priceOf(variant, parameters, expPerVariant),
    );
  });
}

export function measuringPriceOf(parameters: number, expPerVariant: number): number {
  return Math.ceil(MEASURING_SHARE * priceOf({}, parameters, expPerVariant));
}

export function priceOf(variant: Pick<PlannedVariant, 'result'>, parameters: number, expPerVariant: number): number {
  return variant.result ? 0 : expPerVariant * Math.max(1, Math.ceil(parameters / PARAMETERS_PER_STEP));
}
