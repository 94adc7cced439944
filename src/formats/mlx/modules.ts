import type { ModelConfig } from '../../model/config.js';
import { elementCount } from '../../model/safetensors.js';
import { widthOf } from '../../quantization/weights.js';
import { sum } from '../../support/format.js';
import type { Weight } from '../gguf/convert/weights.js';
import { headOf } from '../gguf/tensor-slots.js';
import type { Recipe } from '../recipe.js';
import { type Scheme, USUAL_GROUP, WIDTHS, bytesIn, widthWithin } from './schemes.js';

/** A tensor of the quant, and the tensor of the 16-bit GGUF that it is made from. */
export interface Part {
  /** As MLX names it. */
  name: string;
  ggufName: string;
  shape: number[];
  isHead: boolean;
  /** Set where the GGUF has reordered the rows of each attention head. */
  headRows: number | undefined;
}

/** Without calibration, spare bytes go to these first, as they mostly matter most. */
export const FAVOURED = ['v_proj', 'down_proj', 'o_proj', 'k_proj'];
const EMBEDDING = 'model.embed_tokens.weight';
const HEAD = 'lm_head.weight';

/** MLX keeps one matrix for a tied model, even if the source has saved it twice. */
export function partsOfModel(weights: readonly Weight[], { raw }: ModelConfig): Part[] {
  const head = headOf(weights);
  const isTied = raw.tie_word_embeddings === true;
  return weights.flatMap(({ name: ggufName, shape, from }) => {
    const isHead = ggufName === head.name;
    if (from instanceof Float32Array || (isTied && !isHead && from.name === EMBEDDING)) return [];
    return {
      name: isTied && from.name === HEAD ? EMBEDDING : from.name,
      ggufName,
      shape,
      isHead,
      headRows: from.headRows,
    };
  });
}

export function moduleOf({ name }: { name: string }): string {
  return name.replace(/\.weight$/, '');
}

/** What mlx-lm's converter gives a tensor at these bits. */
export function usualScheme(part: Pick<Part, 'shape'>, bits: number): Scheme | undefined {
  const isQuantized = part.shape.length > 1 && widthOf(part) % USUAL_GROUP === 0 && bits < 16;
  return isQuantized ? { group_size: USUAL_GROUP, bits } : undefined;
}

/** The bytes of all tensors, which at a whole width are those of mlx-lm's own file. */
export function budgetOf(parts: readonly Part[], recipe: Recipe): number {
  const bitsFor = ({ isHead }: Part): number => (isHead && !recipe.measuredHead ? recipe.headBits : recipe.bits);
  return Math.floor(sum(parts.map((it) => bytesIn(usualScheme(it, bitsFor(it)), elementCount(it)))));
}

/** mlx-lm's own layout. A bitrate between two widths gives the wider one to as many modules as its budget allows. */
export function plainLayout(parts: readonly Part[], recipe: Recipe): Map<Part, Scheme | undefined> {
  const narrow = widthWithin(recipe.bits);
  const wide = WIDTHS.find((it) => it > narrow) ?? narrow;
  const layout = new Map(parts.map((it) => [it, usualScheme(it, it.isHead ? recipe.headBits : narrow)]));
  const rankOf = ({ name }: Part): number => [...FAVOURED, ''].findIndex((it) => name.includes(it));

  let left = budgetOf(parts, recipe) - sum(parts.map((it) => bytesIn(layout.get(it), elementCount(it))));
  for (const part of parts.filter(({ isHead }) => !isHead).sort((a, b) => rankOf(a) - rankOf(b))) {
    const extra = bytesIn(usualScheme(part, wide), elementCount(part)) - bytesIn(layout.get(part), elementCount(part));
    if (extra > left) continue;
    layout.set(part, usualScheme(part, wide));
    left -= extra;
  }
  return layout;
}
