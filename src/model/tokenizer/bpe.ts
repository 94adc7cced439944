import { setImmediate } from 'node:timers/promises';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';

export type Merge = [left: string, right: string];

/** A tokenizer as its older files give it, before `tokenizer_config.json` adds tokens. */
export interface Bpe {
  vocab: Map<string, number>;
  merges: Merge[];
  /** Tokens of the vocabulary that are matched whole, and whether each is special. */
  whole: Map<string, boolean>;
  /** What holds where `tokenizer_config.json` is silent. */
  defaults: { bos_token?: string; eos_token?: string; unk_token?: string; pad_token?: string; add_bos_token?: boolean };
  /** The rest of `tokenizer.json`, and of its `model`. */
  steps: { normalizer: object | null; pre_tokenizer: object | null; decoder: object };
  options: object;
}

export function cannotRebuild(why: string): Refusal {
  const next = 'Ask the author to save the fast tokenizer, or use a copy that has one.';
  return new Refusal(
    'no_tokenizer',
    `There is no tokenizer.json, and none can be made: ${truncate(why, 200)}. ${next}`,
  );
}

const TOKENS_PER_TURN = 5000;
/** Finding a token's merges takes the square of its length. Real ones stay far below this. */
const MAX_TOKEN_LENGTH = 1024;

/** Every way to join two tokens into a third, in the tokens' order. It lets other work run meanwhile. */
export async function mergesFor(ranked: string[]): Promise<Merge[]> {
  const known = new Set(ranked);
  const merges: Merge[] = [];
  for (const [index, token] of ranked.entries()) {
    if (index % TOKENS_PER_TURN === 0) await setImmediate();
    if (token.length > MAX_TOKEN_LENGTH) throw cannotRebuild(`a token is over ${MAX_TOKEN_LENGTH} characters long`);
    for (let cut = 1; cut < token.length; cut++) {
      const [left, right] = [token.slice(0, cut), token.slice(cut)];
      if (known.has(left) && known.has(right)) merges.push([left, right]);
    }
  }
  return merges;
}
