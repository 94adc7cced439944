import { Failure } from '../../../support/errors.js';
import { sum } from '../../../support/format.js';
import { WINDOW_TOKENS } from '../ggml.js';
import type { Model } from '../llama/inference.js';

const MIN_POSITIONS = 32;

/** Cuts up to `maxTokens` of a text into windows that do not overlap. Each starts with the model's prefix. */
export function windowsOf(model: Model, text: string, maxTokens: number): number[][] {
  const ids = model.tokenize(text);
  const { prefix } = model;
  const windows: number[][] = [];
  for (let start = 0, left = maxTokens; ;) {
    const room = Math.min(WINDOW_TOKENS, model.maxContext, left) - prefix.length;
    const window = [...prefix, ...ids.slice(start, start + Math.max(0, room))];
    if (window.length < 2) break;
    windows.push(window);
    start += room;
    left -= window.length;
  }
  const positions = positionsIn(windows);
  if (positions >= MIN_POSITIONS) return windows;
  const message = `The evaluation text gives ${positions} tokens to score, and a measurement needs ${MIN_POSITIONS}. The operator can supply a longer text or raise the token budget.`;
  throw new Failure('text_too_short', message);
}

/** Every token is scored but the first of each window, which nothing predicts. */
export function positionsIn(windows: readonly number[][]): number {
  return sum(windows.map((window) => window.length - 1));
}

/** The model's logits at each scored position, with the token that came next. */
export function* predictions(model: Model, windows: readonly number[][]): Generator<[Float32Array, number]> {
  for (const window of windows) {
    let at = 0;
    for (const logits of model.predict(window.slice(0, -1))) yield [logits, window[++at] ?? 0];
  }
}
