import koffi from 'koffi';
import type { Failure } from '../support/errors.js';
import type { Api, Pointer } from './api.js';

/** A model in llama.cpp, as the ways of running it need it. */
export interface Loaded {
  api: Api;
  model: Pointer;
  vocab: Pointer;
  /** Its file's. */
  name: string;
  /** The caller frees it. */
  newContext: (tokens: number, settings?: object) => Pointer;
  cannot: (verb: string) => Failure;
}

/** With `surround`, the text gets the tokens that go around every text. With `special`, a special token's text is that token. */
export function tokenize({ api, vocab }: Loaded, text: string, { special = false, surround = false } = {}): number[] {
  const bytes = Buffer.from(text);
  // Without a buffer, the call returns the negated token count.
  const ids = new Int32Array(-api.tokenize(vocab, bytes, bytes.length, null, 0, surround, special));
  api.tokenize(vocab, bytes, bytes.length, ids, ids.length, surround, special);
  return [...ids];
}

/** The logits after one token of the last batch. They are not copied, so the next batch overwrites them. */
export function logitsAt({ api, vocab }: Loaded, context: Pointer, at: number): Float32Array {
  return new Float32Array(koffi.view(api.logits(context, at), 4 * api.vocabSize(vocab)));
}

/** A short value of the metadata that is named after the model's architecture, such as `pooling_type`. */
export function settingOf({ api, model }: Pick<Loaded, 'api' | 'model'>, name: string): string | undefined {
  function read(key: string): string | undefined {
    const text = Buffer.alloc(256);
    const length = api.setting(model, key, text, text.length);
    return length < 0 ? undefined : text.toString('utf8', 0, length);
  }
  return read(`${read('general.architecture') ?? ''}.${name}`);
}
