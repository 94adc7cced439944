import { WINDOW_TOKENS } from '../../llama/ggml.js';
import { positiveInteger } from '../../model/config.js';
import { elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { tallyOf, totalOver } from '../../model/tally.js';
import { sum } from '../../support/format.js';
import type { Estimate } from '../engine.js';
import type { Recipe } from '../recipe.js';
import type { StepPlan } from './messages.js';
import { hasMeasuredHead, isCalibrated, isCorrected, probeSizeOf } from './recipe.js';

export interface Workload {
  weights: number;
  /** The weights that one token passes through. */
  usedWeights: number;
  /** What one core takes to pass a token through one of them, if that has been timed. */
  nsPerWeight?: number;
}

/** One core's usual pace, from the benchmark of docs/calibration.md. Processors differ most in `token`. */
const NS_PER_WEIGHT = { token: 0.06, stock: 115, feedback: 35, quick: 40, usual: 75, thorough: 150, sample: 5 };
/** What a step costs for each of its tokens, in runs of the model. */
const RUNS = { imatrix: 1.2, sensitivity: 21, head: 4.5, correction: 3.5, check: 2.7 };
const CHECK_TOKENS = 512;

/** A first guess at the time on these cores, for a machine that has made no such variant. */
export function roughTime(
  source: SourceFacts,
  recipe: Recipe,
  { cores, nsPerWeight }: { cores: number; nsPerWeight?: number },
): NonNullable<Estimate['time']> {
  const workload = { weights: source.parameters, usedWeights: usedWeightsOf(source), nsPerWeight };
  const totalOf = (steps: StepPlan): number => sum(steps.map(({ ms }) => ms)) / cores;
  if (!isCalibrated(recipe)) return { ownMs: msFor(source.parameters, NS_PER_WEIGHT.stock) / cores, sharedMs: 0 };
  return { ownMs: totalOf(variantSteps(workload, recipe)), sharedMs: totalOf(calibrationSteps(workload, recipe)) };
}

/** The times are for one core. */
export function calibrationSteps(workload: Workload, recipe: Recipe): StepPlan {
  const probingMs = runningMs(workload, RUNS.sensitivity * probeTokensOf(recipe));
  return [
    { step: 'imatrix', ms: runningMs(workload, RUNS.imatrix * textTokensOf(recipe)) },
    { step: 'feedback', ms: msFor(workload.weights, NS_PER_WEIGHT.feedback) },
    { step: 'sensitivity', ms: probingMs + msFor(workload.weights, NS_PER_WEIGHT.quick) },
  ];
}

export function variantSteps(workload: Workload, recipe: Recipe): StepPlan {
  const { weights } = workload;
  const roundingMs = isCorrected(recipe)
    ? msFor(weights, NS_PER_WEIGHT.thorough) + runningMs(workload, RUNS.correction * textTokensOf(recipe))
    : msFor(weights, NS_PER_WEIGHT.usual);
  return [
    { step: 'stock', ms: msFor(weights, NS_PER_WEIGHT.stock) },
    { step: 'errors', ms: msFor(weights, NS_PER_WEIGHT.sample) },
    { step: 'head', ms: hasMeasuredHead(recipe) ? runningMs(workload, RUNS.head * probeTokensOf(recipe)) : 0 },
    { step: 'layout', ms: roundingMs },
    { step: 'check', ms: runningMs(workload, RUNS.check * CHECK_TOKENS) },
  ];
}

function textTokensOf({ calRows, calCols }: Recipe): number {
  return (calRows ?? 0) * (calCols ?? WINDOW_TOKENS);
}

function probeTokensOf(recipe: Recipe): number {
  const { windows, tokens } = probeSizeOf(recipe);
  return windows * tokens;
}

function runningMs({ usedWeights, nsPerWeight = NS_PER_WEIGHT.token }: Workload, tokens: number): number {
  return msFor(tokens * usedWeights, nsPerWeight);
}

function msFor(weights: number, nsEach: number): number {
  return (weights * nsEach) / 1e6;
}

/** A token passes through only a few of a mixture's experts. */
function usedWeightsOf(source: SourceFacts): number {
  const [{ text }, { parameters }] = [source.config, source];
  const experts = positiveInteger(text.num_experts ?? text.num_local_experts ?? text.n_routed_experts) ?? 1;
  const chosen = positiveInteger(text.num_experts_per_tok) ?? experts;
  const routed = totalOver(
    tallyOf(source).filter(({ name }) => name.includes('.experts.')),
    elementCount,
  );
  return parameters - routed * (1 - Math.min(1, chosen / experts));
}
