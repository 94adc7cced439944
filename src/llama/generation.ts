import koffi from 'koffi';
import { Failure } from '../support/errors.js';
import { sum } from '../support/format.js';
import { type Pointer, batchOf } from './api.js';
import { argmax } from './argmax.js';
import { batchTokensFor } from './ggml.js';
import { type Loaded, logitsAt } from './loaded.js';

export interface ToContinue {
  ids: readonly number[];
  maxTokens: number;
}

export interface Continued {
  /** With the token that ended it, which the text lacks. */
  ids: number[];
  text: string;
  ended: boolean;
}

export interface Watching {
  showsSpecial?: boolean;
  /** Whether a reply is not worth going on with. */
  givesUp?: (ids: readonly number[], text: string) => boolean;
  /** Picks the next token, in place of the likeliest. */
  choose?: Choose;
  /** Gets a reply's length, and its new piece. */
  onToken?: (count: number, piece: string) => void;
  onStep?: (done: number, total: number) => void;
}

type Choose = (logits: Float32Array) => number;

/** One token of a sequence. */
interface Entry {
  sequence: number;
  position: number;
  id: number;
  wantsLogits: boolean;
}

const MAX_PIECE_BYTES = 4096;
/** A shorter start that two prompts share is not worth a batch of its own. */
const LEAST_SHARED = 16;

/** Continues prompts side by side, so that each pass over the weights serves them all. */
export function generate(loaded: Loaded, prompts: readonly ToContinue[], watching: Watching): Continued[] {
  if (prompts.length === 0) return [];
  const { api, vocab } = loaded;
  const { showsSpecial = false, givesUp, choose = argmax, onToken, onStep } = watching;
  // Streaming drops a character that the token limit cuts in two.
  const replies = prompts.map((prompt) => {
    const reply: Continued = { ids: [], text: '', ended: false };
    return { ...prompt, reply, decoder: new TextDecoder() };
  });
  const [piece, longest] = [Buffer.alloc(MAX_PIECE_BYTES), Math.max(...prompts.map((it) => it.maxTokens))];
  const cells = sum(prompts.map(({ ids, maxTokens }) => ids.length + maxTokens));
  const context = loaded.newContext(cells, { n_seq_max: prompts.length, kv_unified: true });
  try {
    let choices = readPrompts(loaded, context, prompts, choose, () => onStep?.(0, longest));
    for (let step = 1; choices.size > 0; step++) {
      const entries = replies.flatMap(({ ids, maxTokens, decoder, reply }, sequence): Entry[] => {
        const id = choices.get(sequence);
        if (id === undefined || step > maxTokens) return [];
        reply.ids.push(id);
        reply.ended = api.endsReply(vocab, id);
        if (reply.ended) return [];
        const length = api.piece(vocab, id, piece, piece.length, 0, showsSpecial);
        const added = decoder.decode(piece.subarray(0, Math.max(0, length)), { stream: true });
        reply.text += added;
        onToken?.(step, added);
        return step === maxTokens || givesUp?.(reply.ids, reply.text)
          ? []
          : [{ sequence, position: ids.length + step - 1, id, wantsLogits: true }];
      });
      onStep?.(Math.min(step, longest), longest);
      choices = run(loaded, context, entries, choose);
    }
    return replies.map(({ reply }) => reply);
  } finally {
    api.freeContext(context);
  }
}

/** Gives each prompt's first choice. The start that neighbours share, such as a system prompt, is run once. */
function readPrompts(
  loaded: Loaded,
  context: Pointer,
  prompts: readonly ToContinue[],
  choose: Choose,
  onBatch: () => void,
): Map<number, number> {
  const entriesOf = (sequence: number, from: number, to?: number): Entry[] => {
    const ids = prompts[sequence]?.ids ?? [];
    return ids
      .slice(from, to)
      .map((id, at) => ({ sequence, position: from + at, id, wantsLogits: from + at === ids.length - 1 }));
  };
  const rest: Entry[] = [];
  for (let first = 0, next = 1; first < prompts.length; first = next++) {
    const sharedWith = (other: number): number => sharedLength(prompts[first]?.ids ?? [], prompts[other]?.ids ?? []);
    let shared = sharedWith(next);
    // Prompts that share much less make a group of their own.
    while (sharedWith(next) >= Math.max(LEAST_SHARED, shared / 2)) shared = Math.min(shared, sharedWith(next++));
    if (next === first + 1) shared = 0;
    run(loaded, context, entriesOf(first, 0, shared), choose, onBatch);
    for (let sequence = first; sequence < next; sequence++) {
      if (sequence > first) loaded.api.share(loaded.api.memory(context), first, sequence, -1, -1);
      for (const entry of entriesOf(sequence, shared)) rest.push(entry);
    }
  }
  return run(loaded, context, rest, choose, onBatch);
}

/** Each keeps its last token, whose logits it needs. */
function sharedLength(one: readonly number[], other: readonly number[]): number {
  let length = 0;
  while (length < Math.min(one.length, other.length) - 1 && one[length] === other[length]) length++;
  return length;
}

/** The next token, by sequence, after each entry that wants one. */
function run(
  loaded: Loaded,
  context: Pointer,
  entries: readonly Entry[],
  choose: Choose,
  onBatch?: () => void,
): Map<number, number> {
  const { api, vocab, name } = loaded;
  const [choices, vocabSize] = [new Map<number, number>(), api.vocabSize(vocab)];
  for (let start = 0; start < entries.length; start += batchTokensFor(vocabSize)) {
    const batch = entries.slice(start, start + batchTokensFor(vocabSize));
    const sequences = Int32Array.from(batch, (it) => it.sequence);
    const status = api.decode(context, {
      ...batchOf(
        Int32Array.from(batch, (it) => it.id),
        Int8Array.from(batch, (it) => Number(it.wantsLogits)),
      ),
      pos: Int32Array.from(batch, (it) => it.position),
      n_seq_id: new Int32Array(batch.length).fill(1),
      seq_id: BigUint64Array.from(batch, (_, at) => koffi.address(sequences) + BigInt(4 * at)),
    });
    if (status !== 0) throw loaded.cannot('run');
    for (const [at, { wantsLogits }] of batch.entries()) {
      if (!wantsLogits) continue;
      const logits = logitsAt(loaded, context, at);
      if (!isAllFinite(logits)) throw new Failure('output_not_finite', `The output of ${name} is not finite.`);
      choices.set(sequences[at] ?? 0, choose(logits));
    }
    onBatch?.();
  }
  return choices;
}

function isAllFinite(values: Float32Array): boolean {
  let total = 0;
  for (let at = 0; at < values.length; at++) total += values[at] ?? 0;
  return Number.isFinite(total);
}
