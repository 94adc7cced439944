import { decodeFloats, encodeFloats, isFloatType } from '../../../model/floats.js';
import { LIMITS } from '../../../model/limits.js';
import { type Mend, architectureOf } from '../../../model/mends/mend.js';
import { type Tensor, elementCount } from '../../../model/safetensors.js';
import type { Reader } from '../../../model/source.js';
import { Refusal } from '../../../support/errors.js';

/** Where a token is as likely to be the document's as the query's. docs/gguf.md says how this was chosen. */
const USUAL_QUERY_TOKENS = 8;

/**
 * BERT adds one vector to a query's tokens and another to a document's, and llama.cpp adds the first to all. The
 * difference goes into the position embeddings instead, each with its chance of being in the document.
 */
export const segmentEmbeddings: Mend = {
  code: 'segment_embeddings',
  warns: true,
  apply(draft) {
    const [positions, segments] = ['position', 'token_type'].map((kind) =>
      draft.tensors.find(({ name }) => name.endsWith(`embeddings.${kind}_embeddings.weight`)),
    );
    if (architectureOf(draft) !== 'BertForSequenceClassification' || !positions || !segments) return undefined;
    const [[, width = 0], [count = 0, segmentWidth]] = [positions.shape, segments.shape];
    if (count < 2 || width !== segmentWidth || positions.sizeBytes > LIMITS.reorderedBytes) return undefined;
    const mended = { ...positions, dtype: 'F32', sizeBytes: 4 * elementCount(positions) };
    draft.tensors = draft.tensors.map((it) => (it === positions ? mended : it));
    draft.computed.set(mended, async function* (source) {
      const [table, pair] = [await floatsOf(source, positions), await floatsOf(source, segments)];
      const shifted = table.map((value, at) => {
        const [position, column] = [Math.floor(at / width), at % width];
        const chance = position ** 2 / (position ** 2 + USUAL_QUERY_TOKENS ** 2);
        return value + chance * ((pair[width + column] ?? 0) - (pair[column] ?? 0));
      });
      yield encodeFloats(shifted, 'F32');
    });
    return "llama.cpp does not tell this reranker where the query ends, so the quant infers it from each token's position. Its scores are close to its own library's for queries of about three to eight words, and drift for others, most for long ones.";
  },
};

async function floatsOf(source: Reader, { name, dtype, file, offset, sizeBytes }: Tensor): Promise<Float32Array> {
  if (!isFloatType(dtype))
    throw new Refusal('unsupported_weights', `${name} is ${dtype}. Use the model's original upload.`);
  return decodeFloats(new Uint8Array(await source.read(file, offset, sizeBytes)), dtype);
}
