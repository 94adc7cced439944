import type { Recipe } from '../../model/recipe.js';
import { elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { sum } from '../../support/format.js';
import type { Estimate } from '../engine.js';
import { readArchitecture } from './convert/architecture.js';
import { planWeights } from './convert/weights.js';
import { SLAB_BYTES, storedBytes } from './ggml.js';
import { mixOf, type TypedTensor } from './mix.js';

/** Node, llama.cpp and the largest tokenizers, with room to spare. */
const PROCESS_BYTES = 500e6;

/** Exact when the header's size is known, which takes reading the tokenizer; otherwise that part is a typical one. */
export function estimateGguf(source: SourceFacts, recipe: Recipe, knownHeaderBytes: number | undefined): Estimate {
  const architecture = readArchitecture(source.config);
  const weights = planWeights(architecture, source.tensors);
  const headerBytes = knownHeaderBytes ?? 2000 + 60 * weights.length + 38 * architecture.dimensions.vocab;
  const outputBytes = headerBytes + sum(mixOf(architecture.dimensions, weights, recipe).map(bytesOf));
  return {
    outputBytes,
    diskBytes: outputBytes + headerBytes + sum(weights.map(bytesOf)),
    // llama.cpp maps one tensor at a time.
    ramBytes: PROCESS_BYTES + SLAB_BYTES + Math.max(...weights.map(bytesOf)),
    vramBytes: 0,
  };
}

function bytesOf(tensor: TypedTensor): number {
  return storedBytes(tensor.type, elementCount(tensor));
}
