import type { Recipe } from '../../../recipe.js';
import { TENSOR_TYPES, type TensorType, bitsPerWeightOf } from '../../../../llama/ggml.js';
import { isCorrected, sizeOf } from '../../recipe.js';
import { type TypedTensor, fileTypeOf } from '../../stock-mix.js';
import { GGUF_TYPES } from '../../types.js';
import { widthOf } from '../../../../quantization/weights.js';

const K_QUANTS: readonly TensorType[] = ['Q2_K', 'Q3_K', 'IQ4_XS', 'Q4_K', 'Q5_K', 'Q6_K', 'Q8_0'];
/** These have blocks of 32 weights. */
const SMALL_BLOCKS: readonly TensorType[] = ['Q4_0', 'IQ4_NL', 'Q4_1', 'Q5_0', 'Q5_1', 'Q8_0'];
/** These are many times slower to make, and slower to run on a CPU. */
const LATTICES: readonly TensorType[] = ['IQ1_S', 'IQ1_M', 'IQ2_XXS', 'IQ2_XS', 'IQ2_S', 'IQ3_XXS', 'IQ3_S'];
/** A slow type is tried only if it is no further than this from the file's own bits per weight. */
const LATTICE_REACH = { below: 1.25, above: 2 };

/** The types that the search may give a tensor. Its stock type is among them, so the stock size can always be met. */
export function candidatesFor(
  source: TypedTensor,
  stockType: TensorType,
  recipe: Recipe,
  isHead: boolean,
): TensorType[] {
  const { base } = GGUF_TYPES[fileTypeOf(recipe)];
  const suits = (type: TensorType): boolean => widthOf(source) % TENSOR_TYPES[type].block === 0;
  const hasSize = sizeOf(recipe) !== undefined;
  // People choose a type such as Q4_0 for the kernels that their hardware has for it, so it keeps to its own kind.
  const isOfSmallBlocks = !hasSize && base !== 'Q8_0' && SMALL_BLOCKS.includes(base);
  const types = [stockType];
  if (isOfSmallBlocks) types.push(...SMALL_BLOCKS.filter((it) => it === base || !it.startsWith('IQ')));
  else if (!suits('Q4_K')) types.push(...SMALL_BLOCKS);
  else types.push(...K_QUANTS, ...(isHead ? SMALL_BLOCKS.filter((it) => it !== 'Q4_0') : []));
  if (!isOfSmallBlocks && (LATTICES.includes(base) || isCorrected(recipe))) {
    const distanceOf = (type: TensorType): number => bitsPerWeightOf(type) - bitsPerWeightOf(base);
    types.push(
      ...LATTICES.filter((it) => -distanceOf(it) <= LATTICE_REACH.below && distanceOf(it) <= LATTICE_REACH.above),
    );
  }
  if (hasSize) types.push(source.type);
  return [...new Set(types)].filter(suits);
}
