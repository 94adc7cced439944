import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import type { Scores } from '../../measurement.js';
import { Failure } from '../../../support/errors.js';
import { BATCH_TOKENS } from '../ggml.js';
import type { Model } from '../llama/inference.js';
import { Distribution } from './distribution.js';
import { positionsIn, predictions } from './windows.js';

type OnScored = (done: number, total: number) => void;

/** Writes the source's distribution at every scored position, holding one at a time. */
export function recordSource(source: Model, windows: number[][], path: string, onScored: OnScored): void {
  const distribution = new Distribution(source.vocabSize);
  const file = openSync(path, 'w');
  try {
    for (const [logits, next] of withProgress(source, windows, onScored)) {
      if (!distribution.set(logits, next)) {
        const message = "The source's own output is not finite in llama.cpp, so there is nothing to compare with.";
        throw new Failure('source_not_finite', message);
      }
      writeFileSync(file, distribution.bytes);
    }
  } finally {
    closeSync(file);
  }
}

/** Compares a variant with what `recordSource` wrote for the same windows. */
export function scoreVariant(variant: Model, windows: number[][], path: string, onScored: OnScored): Scores {
  const distribution = new Distribution(variant.vocabSize);
  const totals = { kl: 0, loss: 0, sourceLoss: 0, agreed: 0 };
  const file = openSync(path, 'r');
  try {
    for (const [logits, next] of withProgress(variant, windows, onScored)) {
      if (readSync(file, distribution.bytes) !== distribution.bytes.length) throw new Error(`${path} ends early`);
      const { kl, loss, sourceLoss, agrees } = distribution.compare(logits, next);
      totals.kl += kl;
      totals.loss += loss;
      totals.sourceLoss += sourceLoss;
      totals.agreed += Number(agrees);
    }
  } finally {
    closeSync(file);
  }
  const tokens = positionsIn(windows);
  return {
    kl: totals.kl / tokens,
    perplexity: Math.exp(totals.loss / tokens),
    sourcePerplexity: Math.exp(totals.sourceLoss / tokens),
    top1: Number.isNaN(totals.kl) ? NaN : totals.agreed / tokens,
    tokens,
  };
}

function* withProgress(model: Model, windows: number[][], onScored: OnScored): ReturnType<typeof predictions> {
  const total = positionsIn(windows);
  let done = 0;
  for (const prediction of predictions(model, windows)) {
    yield prediction;
    if (++done % BATCH_TOKENS === 0 || done === total) onScored(done, total);
  }
}
