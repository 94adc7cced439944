import type { PlannedVariant } from '../model/plan.js';

const PARAMETERS_PER_STEP = 10e9;

export function priceOf(variant: Pick<PlannedVariant, 'result'>, parameters: number, expPerVariant: number): number {
  return variant.result ? 0 : expPerVariant * Math.max(1, Math.ceil(parameters / PARAMETERS_PER_STEP));
}
