import { distributionBytes } from '../../llama/distribution.js';
import { LONG_WINDOW_TOKENS, SLAB_BYTES, TENSOR_TYPES, batchTokensFor } from '../../llama/ggml.js';
import type { SourceFacts } from '../../model/source.js';
import { tallyOf, totalOver } from '../../model/tally.js';
import { sum } from '../../support/format.js';
import type { Estimate } from '../engine.js';
import type { Recipe } from '../recipe.js';
import type { Accepted } from './accept.js';
import { readArchitecture } from './convert/architecture.js';
import { planWeights } from './convert/weights.js';
import { type TypedTensor, bytesOf, fileTypeOf, fitted, headTypeOf, mixOf } from './stock-mix.js';
import type { Dimensions } from './tensor-slots.js';
import { GGUF_TYPES } from './types.js';
import { isUnsupported } from './upstream/fallback.js';
import type { Findings } from './upstream/findings.js';

/** Memory for Node, llama.cpp and the largest tokenizers, with room to spare. */
const PROCESS_BYTES = 500e6;
/** Image and audio encoders, which llama.cpp's converter leaves out of the model's own file. */
const NOT_TEXT = /visual\.|(vision|audio)[._]|(projector|connector)\./;

interface Sizes {
  /** The tensors at 16 bits. */
  source: Record<'count' | 'bytes' | 'largestBytes', number>;
  quantizedBytes: number;
  vocab: number;
  runningBytes: number;
}

/** The size is exact once the source has been accepted. */
export function estimateGguf(
  source: SourceFacts,
  recipe: Recipe,
  { evalTokens, fileLimitBytes }: { evalTokens: number; fileLimitBytes: number },
  { headerBytes: knownHeaderBytes, findings }: Omit<Accepted, 'warnings'> = {},
): Estimate {
  const {
    source: whole,
    quantizedBytes,
    vocab,
    runningBytes,
  } = (findings && rehearsedSizesOf(findings, recipe)) ?? sizesOf(source, recipe);
  const headerBytes = knownHeaderBytes ?? findings?.headerBytes ?? 2000 + 60 * whole.count + 38 * vocab;
  const outputBytes = headerBytes + quantizedBytes;
  const splittingBytes = outputBytes > fileLimitBytes ? fileLimitBytes : 0;
  // The quantizer maps one tensor at a time.
  const quantizingBytes = SLAB_BYTES + whole.largestBytes;
  return {
    outputBytes,
    diskBytes: outputBytes + splittingBytes + headerBytes + whole.bytes + evalTokens * distributionBytes(vocab),
    ramBytes: PROCESS_BYTES + Math.max(quantizingBytes, runningBytes),
    vramBytes: 0,
  };
}

function sizesOf(source: SourceFacts, recipe: Recipe): Sizes {
  try {
    const architecture = readArchitecture(source.config, source.purpose);
    const { dimensions } = architecture;
    const weights = planWeights(architecture, source.tensors);
    return {
      source: totalsOf(weights),
      quantizedBytes: sum(mixOf(dimensions, weights, recipe).map(bytesOf)),
      vocab: dimensions.vocab,
      runningBytes: runningBytesOf(dimensions),
    };
  } catch (error) {
    if (!isUnsupported(error)) throw error;
    return roughSizesOf(source, recipe);
  }
}

function rehearsedSizesOf({ tensors, plans, vocab }: Findings, recipe: Recipe): Sizes | undefined {
  const plan = plans[fileTypeOf(recipe)];
  if (!plan) return undefined;
  const headBytes = sum(plan.heads.map((head) => bytesOf({ ...head, type: headTypeOf(head, recipe) })));
  const source = totalsOf(tensors);
  return {
    source,
    quantizedBytes: plan.bodyBytes + headBytes,
    vocab,
    runningBytes: convertingBytesOf(source),
  };
}

/** Estimates from shapes alone. A tensor with a row per token counts as a head; others get the type's usual rate. */
function roughSizesOf(facts: SourceFacts, recipe: Recipe): Sizes {
  const { config } = facts;
  const tensors = tallyOf(facts).filter(({ name }) => !NOT_TEXT.test(name));
  const { base } = GGUF_TYPES[fileTypeOf(recipe)];
  const mixFactor = Math.max(1, (recipe.bits * TENSOR_TYPES[base].block) / (8 * TENSOR_TYPES[base].bytes));
  const quantizedBytes = totalOver(tensors, ({ shape }) => {
    if (shape[0] === config.vocabSize) return bytesOf({ shape, type: headTypeOf({ shape, type: 'F16' }, recipe) });
    const type = fitted(base, shape);
    return bytesOf({ shape, type }) * (type === base ? mixFactor : 1);
  });
  const source = totalsOf(tensors.map(({ shape, count }) => ({ shape, count, type: 'F16' })));
  return {
    source,
    quantizedBytes,
    vocab: config.vocabSize ?? 0,
    runningBytes: convertingBytesOf(source),
  };
}

function totalsOf(tensors: readonly (Omit<TypedTensor, 'name'> & { count?: number })[]): Sizes['source'] {
  return {
    count: sum(tensors.map(({ count = 1 }) => count)),
    bytes: sum(tensors.map((it) => (it.count ?? 1) * bytesOf(it))),
    largestBytes: tensors.reduce((most, it) => Math.max(most, bytesOf(it)), 0),
  };
}

/** llama.cpp's converter holds torch and two F32 copies of the largest tensor. */
function convertingBytesOf({ largestBytes }: Sizes['source']): number {
  return PROCESS_BYTES + 4 * largestBytes;
}

/** The weights are not counted: they are mapped from the file, and read again for each batch if they do not fit. */
function runningBytesOf({ layers, kvHeads, headSize, hidden, feedForward, vocab }: Dimensions): number {
  const cacheBytes = LONG_WINDOW_TOKENS * layers * 2 * kvHeads * headSize * 2;
  // Activations are F32. The logits are held twice, in the graph and in its output.
  return cacheBytes + batchTokensFor(vocab) * 4 * (2 * vocab + 4 * feedForward + 8 * hidden);
}
