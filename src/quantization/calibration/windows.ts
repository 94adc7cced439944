import type { Model } from '../../llama/model.js';
import { Failure } from '../../support/errors.js';
import { sum } from '../../support/format.js';
import { HELD_OUT_SHARE } from '../needs.js';
import { spread } from './spread.js';

interface Texts {
  text: string;
  /** Conversations, as the model's chat template writes them. */
  chats: string[];
}

interface Windows {
  fitting: number[][];
  /** Kept from the matrix and the search, to check their result on. */
  heldOut: number[][];
}

/** One window in this many is a conversation. */
const CHAT_SHARE = 4;
const MIN_WINDOWS = 2;

/** Takes windows from all over the text, so that a short calibration is as varied as a long one. */
export function calibrationWindows(model: Model, input: Texts, rows: number, columns: number): Windows {
  const length = Math.min(columns, model.maxContext);
  const wanted = rows + Math.ceil(rows / HELD_OUT_SHARE);
  const chatTokens = input.chats.flatMap((chat) => model.tokenize(chat, { special: true }));
  const chats = spreadByText(model, cut(model, chatTokens, length), Math.floor(wanted / CHAT_SHARE));
  const all = [
    ...spreadByText(model, cut(model, model.tokenize(input.text, { special: true }), length), wanted - chats.length),
    ...chats,
  ];
  if (all.length < MIN_WINDOWS) {
    const message = `The calibration text has fewer than ${MIN_WINDOWS * length} tokens.`;
    throw new Failure('text_too_short', message, {
      advice: 'profile:fast needs none.',
      operatorAdvice: 'The operator can put a longer one in CALIBRATION_TEXT_FILE.',
    });
  }
  const heldOut = spreadByText(model, all, Math.ceil(all.length / (HELD_OUT_SHARE + 1)));
  return { fitting: all.filter((it) => !heldOut.includes(it)), heldOut };
}

/** A window counts by the text that it holds. Otherwise the scripts that a tokenizer knows least would count most. */
export function spreadByText(model: Model, windows: readonly number[][], count: number): number[][] {
  return spread(windows, count, (window) => sum(window.map((id) => model.tokenText(id).length)));
}

/** All the windows have the same length, so that one graph runs them all. */
function cut({ prefix }: Model, ids: readonly number[], length: number): number[][] {
  const room = length - prefix.length;
  return Array.from({ length: Math.floor((ids.length - prefix.length) / room) }, (_, at) => {
    // A template writes its own BOS token.
    const start = ids[at * room] === prefix[0] ? at * room + prefix.length : at * room;
    return [...prefix, ...ids.slice(start, start + room)];
  });
}
