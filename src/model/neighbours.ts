import { isDeepStrictEqual } from 'node:util';
import type { Recipe } from '../formats/recipe.js';

/** The whole bitrates below and above an optimized one, which it is mixed from. Other recipes have none. */
export function neighboursOf({ mixedWith, ...recipe }: Recipe): [lower: Recipe, upper: Recipe] | undefined {
  if (!mixedWith) return undefined;
  const at = (bits: number): Recipe => ({ ...recipe, bits, label: `${bits.toFixed(2)}bpw` });
  return [at(Math.floor(recipe.bits)), { ...at(Math.ceil(recipe.bits)), ...mixedWith }];
}

/** Whether a recipe is optimized, or is a neighbour of one in its job that is. */
export function sharesWork(recipe: Recipe, job: readonly Recipe[]): boolean {
  const neighbours = job.flatMap((it) => neighboursOf(it) ?? []);
  return recipe.mixedWith !== undefined || neighbours.some((it) => isDeepStrictEqual(it, recipe));
}
