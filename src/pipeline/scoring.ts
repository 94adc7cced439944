import { LONG_WINDOW_SCORED, type Measured, type Measurement, formatPerplexity } from '../formats/measurement.js';
import type { Recipe } from '../formats/recipe.js';
import type { RunTask, Runtime } from '../formats/runtime.js';
import { ruinOf } from '../formats/similarity.js';
import type { Task } from '../formats/task.js';
import type { Purpose } from '../model/purpose.js';
import { Failure } from '../support/errors.js';
import { formatKl } from '../support/format.js';
import type { ChosenEvaluation } from './evaluation.js';

export interface Scoring {
  runtime: Runtime;
  task: Task;
  /** Missing where measuring is off. */
  evaluation: ChosenEvaluation | undefined;
  purpose?: Purpose;
}

/** Passages of one text differ in perplexity too, but seldom by this factor. */
const LONG_CONTEXT_RATIO = 3;

const NOT_FINITE: Judgement = { ...unmeasured('Its output is not finite.'), ruin: 'Its output is not finite.' };

/** Healthy quants stay several times below this, even of models so small that they suffer most. */
export function klLimit({ bits, headBits }: Recipe): number {
  return Math.max(0.25, 2 ** (4 - Math.min(bits, headBits)));
}

export interface Judgement {
  measurement: Measurement;
  ruin?: string;
}

/** More context should only help, so a source that does much worse with it has something wrong. */
export function longContextWarnings(measurement: Measurement): string[] {
  if (!('kl' in measurement) || !measurement.longWindow) return [];
  const { tokens, sourcePerplexity, longWindow: long } = measurement;
  const shortLoss =
    (tokens * Math.log(sourcePerplexity) - LONG_WINDOW_SCORED * Math.log(long.sourcePerplexity)) /
    (tokens - LONG_WINDOW_SCORED);
  if (long.sourcePerplexity < LONG_CONTEXT_RATIO * Math.exp(shortLoss)) return [];
  const [far, near] = [formatPerplexity(long.sourcePerplexity), formatPerplexity(Math.exp(shortLoss))];
  return [
    `The source's own perplexity is ${far} near ${long.tokens} tokens of context and ${near} in short windows, so its rope settings may be wrong. Keep the context short.`,
  ];
}

/** An engine's error does not always say whether it will pass, so a quant goes unmeasured only after a second one. */
export function scorePatiently(scoring: Scoring): Promise<Judgement> {
  return score(scoring).catch((error: unknown) => {
    if (!(error instanceof Failure) || error.code !== 'measure_failed' || error.next !== 'give-up') throw error;
    scoring.task.signal.throwIfAborted();
    return score(scoring);
  });
}

async function score({ runtime, task, evaluation, purpose }: Scoring): Promise<Judgement> {
  if (!evaluation) return unmeasured('The operator has switched measuring off.');
  if (purpose && runtime.measureSimilarity) {
    const { text, maxTokens } = evaluation;
    const found = await runtime.measureSimilarity(task, { textPath: text.path, maxTokens }, purpose.kind);
    const measurement = { status: 'measured', text: { name: text.name, digest: text.digest }, ...found } as const;
    return Number.isFinite(found.similarity + found.worstSimilarity)
      ? { measurement, ruin: ruinOf(found) }
      : NOT_FINITE;
  }
  const scores = await measuredFrom(runtime, task, evaluation);
  if (!scores) return NOT_FINITE;
  const limit = klLimit(task.recipe);
  return {
    measurement: scores,
    ruin:
      scores.kl > limit
        ? `Its KL divergence is ${formatKl(scores.kl)}, and this bitrate explains at most ${formatKl(limit)}.`
        : undefined,
  };
}

/** Gives nothing for a quant whose output is not finite. */
export async function measuredFrom(
  runtime: Runtime,
  task: RunTask,
  evaluation: ChosenEvaluation,
): Promise<Measured | undefined> {
  const { text, ...method } = evaluation;
  const { path, name, digest } = text;
  const scores = await runtime.measure(task, { textPath: path, ...method });
  const isFinite = Object.values(scores).every((it) => typeof it !== 'number' || Number.isFinite(it));
  return isFinite ? { status: 'measured', text: { name, digest }, ...scores } : undefined;
}

export function unmeasured(reason: string, operatorAdvice?: string): Judgement {
  return { measurement: { status: 'unmeasured', reason, operatorAdvice } };
}
