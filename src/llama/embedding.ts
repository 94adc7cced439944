import koffi from 'koffi';
import { batchOf } from './api.js';
import { type Loaded, settingOf, tokenize } from './loaded.js';

/** llama.cpp's numbers for the ways of making one output of a text's tokens. */
export const POOLING_TYPES = { mean: 1, cls: 2, last: 3, rank: 4 } as const;

function poolingOf(loaded: Pick<Loaded, 'api' | 'model'>): number {
  return Number(settingOf(loaded, 'pooling_type') ?? 0);
}

/** Whether a model continues a text token by token. */
export function isGenerator(loaded: Pick<Loaded, 'api' | 'model'>): boolean {
  const { api, model } = loaded;
  const isCausal = settingOf(loaded, 'attention.causal') !== 'false';
  return isCausal && poolingOf(loaded) <= 0 && api.hasDecoder(model) && !api.isDiffusion(model);
}

/** A text, or a reranker's query and document, in the tokens that llama-server gives the model. */
export function encodeInput(loaded: Loaded, [text = '', document]: readonly string[]): number[] {
  const { api, model, vocab } = loaded;
  if (document === undefined) return tokenize(loaded, text, { special: true, surround: true });
  const template = api.template(model, 'rerank');
  if (template !== null)
    return tokenize(
      loaded,
      template.replace('{query}', () => text).replace('{document}', () => document),
      { special: true },
    );
  const end = api.addsEos(vocab) ? [api.eos(vocab) < 0 ? api.separator(vocab) : api.eos(vocab)] : [];
  return [
    ...(api.addsBos(vocab) ? [api.bos(vocab)] : []),
    ...[...tokenize(loaded, text), ...end],
    ...(api.addsSeparator(vocab) ? [api.separator(vocab)] : []),
    ...[...tokenize(loaded, document), ...end],
  ];
}

/** Each input's vector, or for a reranker its score alone. */
export function* embed(loaded: Loaded, inputs: readonly (readonly number[])[]): Generator<Float32Array> {
  const { api, model } = loaded;
  const longest = Math.max(1, ...inputs.map((ids) => ids.length));
  const size = poolingOf(loaded) === POOLING_TYPES.rank ? 1 : api.vectorSize(model);
  // An encoder looks both ways, so a text has to be one batch.
  const context = loaded.newContext(longest, { n_batch: longest, n_ubatch: longest, embeddings: true });
  try {
    for (const ids of inputs) {
      api.forget(api.memory(context), false);
      const status = api.decode(context, batchOf(Int32Array.from(ids), new Int8Array(ids.length).fill(1)));
      const output = status === 0 ? api.pooled(context, 0) : null;
      if (!output) throw loaded.cannot('run');
      yield koffi.decode(output, 'float', size) as Float32Array;
    }
  } finally {
    api.freeContext(context);
  }
}
