import { LONG_WINDOW_TOKENS, WINDOW_TOKENS } from '../../../../llama/ggml.js';
import type { Model } from '../../../../llama/model.js';
import { Failure } from '../../../../support/errors.js';
import { sum } from '../../../../support/format.js';
import { LONG_WINDOW_SCORED } from '../../../measurement.js';
import type { Evaluation } from '../../../runtime.js';
import { chatPrefix } from './framing.js';

/** Tokens that are run together. Those from the index `from` on are scored. */
export interface Window {
  ids: number[];
  from: number;
}

/** The windows of one measurement. scripts/python/scoring.py cuts them by the same rules. */
export interface Passages {
  short: Window[];
  long?: Window;
  framing: 'plain' | 'chat';
}

const MIN_POSITIONS = 32;
const SHORTEST_LONG_WINDOW = 2048;

export function passagesOf(model: Model, text: string, evaluation: Omit<Evaluation, 'textPath'>): Passages {
  const { maxTokens, inChat = false, withLongWindow = false } = evaluation;
  const ids = model.tokenize(text);
  const framed = inChat ? chatPrefix(model) : undefined;
  // A template with a long system prompt would leave too little room for the text.
  const isFramed = framed !== undefined && 2 * framed.length <= Math.min(model.maxContext, maxTokens);
  const prefix = isFramed ? framed : model.prefix;
  const windowOf = (start: number, length: number): Window => ({
    ids: [...prefix, ...ids.slice(start, start + Math.max(0, length - prefix.length))],
    from: Math.max(1, prefix.length),
  });

  const longest = Math.min(LONG_WINDOW_TOKENS, model.maxContext);
  const { ids: longIds } = windowOf(0, withLongWindow && longest <= maxTokens ? longest : 0);
  const hasLong = longIds.length >= Math.max(SHORTEST_LONG_WINDOW, prefix.length + LONG_WINDOW_SCORED);
  const long = hasLong ? { ids: longIds, from: longIds.length - LONG_WINDOW_SCORED } : undefined;

  const length = Math.min(Math.max(WINDOW_TOKENS, 2 * prefix.length), model.maxContext);
  const short: Window[] = [];
  for (let start = 0, left = maxTokens - (long ? LONG_WINDOW_SCORED : 0); ;) {
    const window = windowOf(start, Math.min(length, left));
    if (window.ids.length <= window.from) break;
    short.push(window);
    start += window.ids.length - prefix.length;
    left -= window.ids.length;
  }
  const positions = positionsIn(short);
  if (positions >= MIN_POSITIONS) return { short, long, framing: isFramed ? 'chat' : 'plain' };
  const message = `The evaluation text gives ${positions} tokens to score, and a measurement needs ${MIN_POSITIONS}.`;
  const operatorAdvice = 'The operator can supply a longer text or raise the token budget.';
  throw new Failure('text_too_short', message, { operatorAdvice });
}

export function windowsIn({ short, long }: Passages): Window[] {
  return long ? [...short, long] : short;
}

export function positionsIn(windows: readonly Window[]): number {
  return sum(windows.map(({ ids, from }) => ids.length - from));
}
