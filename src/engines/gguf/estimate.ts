import type { Recipe } from '../../model/recipe.js';
import { elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { sum } from '../../support/format.js';
import type { Estimate } from '../engine.js';
import { readArchitecture } from './convert/architecture.js';
import { planWeights } from './convert/weights.js';
import { BATCH_TOKENS, SLAB_BYTES, WINDOW_TOKENS, storedBytes } from './ggml.js';
import type { Dimensions } from './layout.js';
import { mixOf, type TypedTensor } from './mix.js';
import { distributionBytes } from './trial/distribution.js';

/** Node, llama.cpp and the largest tokenizers, with room to spare. */
const PROCESS_BYTES = 500e6;

/** Exact when the header's size is known, which takes reading the tokenizer; otherwise that part is a typical one. */
export function estimateGguf(
  source: SourceFacts,
  recipe: Recipe,
  evalTokens: number,
  knownHeaderBytes: number | undefined,
): Estimate {
  const architecture = readArchitecture(source.config);
  const { dimensions } = architecture;
  const weights = planWeights(architecture, source.tensors);
  const headerBytes = knownHeaderBytes ?? 2000 + 60 * weights.length + 38 * dimensions.vocab;
  const outputBytes = headerBytes + sum(mixOf(dimensions, weights, recipe).map(bytesOf));
  // The quantizer maps one tensor at a time.
  const quantizingBytes = SLAB_BYTES + Math.max(...weights.map(bytesOf));
  return {
    outputBytes,
    diskBytes: outputBytes + headerBytes + sum(weights.map(bytesOf)) + evalTokens * distributionBytes(dimensions.vocab),
    ramBytes: PROCESS_BYTES + Math.max(quantizingBytes, runningBytes(dimensions)),
    vramBytes: 0,
  };
}

/** The weights are not counted: they are mapped from the file, and read again for each batch if they do not fit. */
function runningBytes({ layers, kvHeads, headSize, hidden, feedForward, vocab }: Dimensions): number {
  const cacheBytes = WINDOW_TOKENS * layers * 2 * kvHeads * headSize * 2;
  // In single precision. The logits are held twice, in the graph and in its output.
  return cacheBytes + BATCH_TOKENS * 4 * (2 * vocab + 4 * feedForward + 8 * hidden);
}

function bytesOf(tensor: TypedTensor): number {
  return storedBytes(tensor.type, elementCount(tensor));
}
