import { positiveInteger } from '../../model/config.js';
import { elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { sum } from '../../support/format.js';
import type { Estimate } from '../engine.js';
import type { Recipe } from '../recipe.js';
import { isCalibrated, isRerounded } from './recipe.js';

/** One core's pace in the benchmark of docs/calibration.md. A real machine may be three times as fast, or as slow. */
const NS_PER_WEIGHT = { token: 0.045, quantizing: 130, rerounding: 900, covariance: 2500 };
/** The tokens that the probes run, and those that a variant's head and its check add. */
const TOKENS = { probes: 21_000, variant: 5000 };

/** A first guess at the time on these cores, for a machine that has made no such variant. */
export function roughTime(source: SourceFacts, recipe: Recipe, cores: number): NonNullable<Estimate['time']> {
  const msFor = (weights: number, nsEach: number): number => (weights * nsEach) / cores / 1e6;
  const quantizingMs = msFor(source.parameters, NS_PER_WEIGHT.quantizing);
  if (!isCalibrated(recipe)) return { ownMs: quantizingMs, sharedMs: 0 };
  const active = activeWeightsOf(source);
  const runningMs = (tokens: number): number => msFor(tokens * active, NS_PER_WEIGHT.token);
  const rerounds = Number(isRerounded(recipe));
  return {
    ownMs: 2 * quantizingMs + runningMs(TOKENS.variant) + rerounds * msFor(source.parameters, NS_PER_WEIGHT.rerounding),
    sharedMs:
      quantizingMs +
      runningMs((recipe.calRows ?? 0) * (recipe.calCols ?? 0) + TOKENS.probes) +
      rerounds * msFor(active, NS_PER_WEIGHT.covariance),
  };
}

/** A token passes through only a few of a mixture's experts. */
function activeWeightsOf({ config: { text }, tensors, parameters }: SourceFacts): number {
  const experts = positiveInteger(text.num_experts ?? text.num_local_experts ?? text.n_routed_experts) ?? 1;
  const chosen = positiveInteger(text.num_experts_per_tok) ?? experts;
  const routed = sum(tensors.filter(({ name }) => name.includes('.experts.')).map(elementCount));
  return parameters - routed * (1 - Math.min(1, chosen / experts));
}
