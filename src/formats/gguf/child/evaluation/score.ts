import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import { type Comparison, Distribution } from '../../../../llama/distribution.js';
import type { Model } from '../../../../llama/model.js';
import { Failure } from '../../../../support/errors.js';
import { sum } from '../../../../support/format.js';
import type { Scores } from '../../../measurement.js';
import { percentile, standardError } from '../../../statistics.js';
import { type Passages, type Window, positionsIn, windowsIn } from './windows.js';

type OnScored = (done: number, total: number) => void;

const REPORT_EVERY = 128;

/** Writes the source's distribution at every scored position, holding one at a time. */
export function recordSource(source: Model, passages: Passages, path: string, onScored: OnScored): void {
  const distribution = new Distribution(source.vocabSize);
  const file = openSync(path, 'w');
  try {
    mapPositions(source, windowsIn(passages), onScored, (logits, next) => {
      if (!distribution.set(logits, next)) throw sourceNotFinite();
      writeFileSync(file, distribution.bytes);
    });
  } finally {
    closeSync(file);
  }
}

export function sourceNotFinite(): Failure {
  const message = "The source's own output is not finite in llama.cpp, so there is nothing to compare with.";
  return new Failure('source_not_finite', message);
}

/** Compares a variant with what `recordSource` wrote for the same passages. */
export function scoreVariant(variant: Model, passages: Passages, path: string, onScored: OnScored): Scores {
  return scoresOf(compareVariant(variant, passages, path, onScored), passages);
}

/** The same, position by position, for each window. */
export function compareVariant(variant: Model, passages: Passages, path: string, onScored: OnScored): Comparison[][] {
  const distribution = new Distribution(variant.vocabSize);
  const file = openSync(path, 'r');
  try {
    return mapPositions(variant, windowsIn(passages), onScored, (logits, next) => {
      if (readSync(file, distribution.bytes) !== distribution.bytes.length) throw new Error(`${path} ends early`);
      return distribution.compare(logits, next);
    });
  } finally {
    closeSync(file);
  }
}

function scoresOf(windows: Comparison[][], { long, framing }: Passages): Scores {
  const mean = (some: Comparison[], key: keyof Comparison): number =>
    sum(some.map((it) => Number(it[key]))) / some.length;
  const [all, last = []] = [windows.flat(), windows.at(-1)];
  const divergences = windows.map((window) => window.map((it) => it.kl));
  const kl = mean(all, 'kl');
  const ifFinite = (figure: number): number => (Number.isFinite(kl) ? figure : NaN);
  const longWindow = long &&
    Number.isFinite(kl) && {
      tokens: long.ids.length,
      kl: mean(last, 'kl'),
      sourcePerplexity: Math.exp(mean(last, 'sourceLoss')),
    };
  return {
    kl,
    klError: standardError(divergences),
    klP99: ifFinite(percentile(divergences.flat(), 0.99)),
    perplexity: Math.exp(mean(all, 'loss')),
    sourcePerplexity: Math.exp(mean(all, 'sourceLoss')),
    top1: ifFinite(mean(all, 'agrees')),
    tokens: all.length,
    framing,
    ...(longWindow && { longWindow }),
  };
}

function mapPositions<T>(
  model: Model,
  windows: readonly Window[],
  onScored: OnScored,
  score: (logits: Float32Array, next: number) => T,
): T[][] {
  const total = positionsIn(windows);
  const nextIds = windows.flatMap(({ ids, from }) => ids.slice(from));
  const texts = windows
    .filter(({ ids, from }) => ids.length > from)
    .map(({ ids, from }) => ({ ids: ids.slice(0, -1), from: from - 1 }));
  const scores: T[] = [];
  for (const logits of model.predictEach(texts, () => onScored(scores.length, total))) {
    const done = scores.push(score(logits, nextIds[scores.length] ?? 0));
    if (done % REPORT_EVERY === 0 || done === total) onScored(done, total);
  }
  return windows.map((window) => scores.splice(0, positionsIn([window])));
}
