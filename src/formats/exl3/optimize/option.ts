import { z } from 'zod';
import { Refusal } from '../../../support/errors.js';
import { bitrateOf } from '../../bitrates.js';
import type { FormatOption } from '../../option.js';
import type { Preset, Recipe } from '../../recipe.js';

/** The defaults of util/measure.py, spelled out so that a recipe means the same on every version. */
export const COMPARISON = { level: 2, rows: 10, cols: 1024, ramGib: 8 };

/** An optimized recipe keeps the upper neighbour's settings in `mixedWith`. Its own are those of the lower. */
const upperSchema = z.object({ headBits: z.number(), calRows: z.int().nullable(), calCols: z.int().nullable() });

export const optimize: FormatOption = {
  name: 'optimize',
  description: 'mix a bitrate such as 4.25 from 4 and 5 by measurement; costs more',
  type: 'boolean',

  apply(recipes, recipeAt) {
    if (recipes.every(({ bits }) => Number.isInteger(bits))) {
      const message = 'optimize mixes a bitrate such as 4.25 from the whole ones beside it. Add one, or leave it out.';
      throw new Refusal('invalid_option', message);
    }
    // Each neighbour is just what the same request would make of that bitrate, so one conversion serves both.
    return recipes.map((recipe) => {
      const { label, bits } = recipe;
      if (Number.isInteger(bits)) return recipe;
      const mixedWith = upperSchema.parse(recipeAt(bitrateOf(Math.ceil(bits))));
      return { ...recipeAt(bitrateOf(Math.floor(bits))), label, bits, mixedWith };
    });
  },

  prerequisites: neighboursOf,

  difference(ours, theirs, found) {
    const [own, other] = [upperOf(ours), upperOf(theirs)];
    if (!own || !other) return own ? 'opt' : other && 'noopt';
    const suffixes = (it: Preset): string[] => [`upper${it.calRows ?? 0}x${it.calCols ?? 0}`, `upperh${it.headBits}`];
    return found.length > 0 ? undefined : suffixes(own).find((it) => !suffixes(other).includes(it));
  },

  describe(recipe) {
    const labels = neighboursOf(recipe)?.map(({ label }) => label);
    return labels && `\`optimize\` (mixed from ${labels.join(' and ')})`;
  },
};

/** The whole bitrates below and above an optimized one, which it is mixed from. Other recipes have none. */
export function neighboursOf({ mixedWith, ...recipe }: Recipe): [lower: Recipe, upper: Recipe] | undefined {
  const upper = upperSchema.safeParse(mixedWith).data;
  const at = (bits: number): Recipe => ({ ...recipe, ...bitrateOf(bits) });
  return upper && [at(Math.floor(recipe.bits)), { ...at(Math.ceil(recipe.bits)), ...upper }];
}

function upperOf(recipe: Recipe): Preset | undefined {
  return neighboursOf(recipe)?.[1];
}
