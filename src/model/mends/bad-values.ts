import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { EMBEDDING_TENSOR, HEAD_TENSOR, type Tensor } from '../safetensors.js';
import { tokenCountOf } from '../tokenizer/vocabulary.js';
import { CHUNK_BYTES } from '../weights/stored-bytes.js';
import type { ComputeTensor, Mend } from './mend.js';
import { DERIVED_TENSOR } from './training-tensors.js';

/** Limits that are infinite until training has narrowed them. */
const LIMIT = /\.(input|output)_(min|max)$/;

/** An infinity or a NaN spreads to all that is quantized with it. */
export const badValues: Mend = {
  code: 'bad_values',
  fromValues: true,
  async apply(draft) {
    const badRowsOf = (tensor: Tensor): number[] =>
      DERIVED_TENSOR.test(tensor.name) || LIMIT.test(tensor.name) ? [] : (draft.values?.(tensor)?.badRows ?? []);
    const bad = draft.tensors.filter((tensor) => badRowsOf(tensor).length > 0);
    if (bad.length === 0) return undefined;
    const tokens = await tokenCountOf(draft.snapshot);
    for (const tensor of bad) {
      // These have a row for each token, and often more, to make a round number.
      const [first = 0] = badRowsOf(tensor);
      if (![EMBEDDING_TENSOR, HEAD_TENSOR].some((it) => it.test(tensor.name)) || first < tokens) {
        const message = `${truncate(tensor.name, 120)} has values that are NaN or infinite, first in row ${first}, as after training or merging that went wrong.`;
        throw new Refusal('invalid_weights', message, { advice: "Ask the model's author for a sound copy." });
      }
      const mended = { ...tensor };
      draft.tensors = draft.tensors.map((it) => (it === tensor ? mended : it));
      draft.computed.set(mended, withZerosFrom(tensor, first));
    }
    const names = bad.map(({ name }) => name).join(' and ');
    return `${names} had NaN or infinite values in rows that belong to no token, so those rows were set to zero.`;
  },
};

function withZerosFrom({ file, offset, sizeBytes, shape: [rows = 1] }: Tensor, row: number): ComputeTensor {
  const keptBytes = (sizeBytes / rows) * row;
  return async function* (source) {
    for (let at = 0; at < sizeBytes; at += CHUNK_BYTES) {
      const bytes = await source.read(file, offset + at, Math.min(CHUNK_BYTES, sizeBytes - at));
      yield bytes.fill(0, Math.min(bytes.length, Math.max(0, keptBytes - at)));
    }
  };
}
