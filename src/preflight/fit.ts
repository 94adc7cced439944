import type { Engine } from '../formats/engine.js';
import type { Fitting } from '../formats/format.js';
import { formatNamed } from '../formats/index.js';
import type { Recipe } from '../formats/recipe.js';
import { type RecipeChoices, recipesFor } from '../formats/request.js';
import { parseSize } from '../formats/sizes.js';
import { bytesToFit, footprintWith } from '../formats/vram.js';
import { GIB, contextFor, footprintOf } from '../model/run-memory.js';
import type { SourceFacts } from '../model/source.js';
import { Refusal, unlessRefused } from '../support/errors.js';
import { formatBytes } from '../support/format.js';

/** The part of a request that asks by size. It takes the place of the bitrates. */
export interface Limits {
  size?: string;
  /** In GiB. */
  vram?: number;
  context?: number;
}

/** Estimates of a converter that we cannot run ahead may be this much too low. */
const ESTIMATE_ERROR = 0.005;

export function asksBySize({ size, vram }: Limits): boolean {
  return size !== undefined || vram !== undefined;
}

/** The most that the variant's files may take. With a size and a card, the tighter one counts. */
export function maxBytesOf(request: Limits, format: string, facts: SourceFacts): number {
  const { size, vram, context } = request;
  const sizeBytes = size === undefined ? Infinity : parseSize(size);
  if (vram === undefined) return sizeBytes;
  const footprint = footprintWith({ ...request, format }, footprintOf(facts.config));
  if (!footprint)
    throw new Refusal(
      'invalid_size',
      "This model's config does not say enough to work out its VRAM. Give a size instead.",
    );
  const bytes = bytesToFit(footprint, format, vram * GIB, context);
  if (bytes > 0) return Math.min(bytes, sizeBytes);
  const message = `${vram} GiB has no room for weights beside ${contextFor(footprint, context)} tokens of context. Try a shorter context.`;
  throw new Refusal('size_too_small', message);
}

/** The recipes for the best variant of at most `maxBytes`, after those of its prerequisites if it has any. */
export function recipesToFit(maxBytes: number, choices: RecipeChoices, facts: SourceFacts, engine: Engine): Recipe[] {
  const format = formatNamed(choices.format);
  const sizes: number[] = [];
  const sized: Fitting['sized'] = (bpw) => {
    try {
      const recipes = recipesFor({ ...choices, bpw });
      const recipe = recipes.find(({ label }) => label === format.bitrates.parse(bpw).label);
      if (!recipe) return undefined;
      const bytes = engine.estimate(facts, recipe).outputBytes;
      sizes.push(bytes);
      return { recipe, bytes };
    } catch (error) {
      unlessRefused(error);
      return undefined;
    }
  };
  const fitting = { maxBytes, profile: choices.profile ?? 'auto', headBits: choices.headBits, sized };
  if (format.fit) {
    const recipe = format.fit(fitting);
    if (recipe) return [recipe];
  } else {
    const bpw = highestBitrate(format.bitrates.ladder, fitting);
    if (bpw !== undefined) return recipesFor({ ...choices, bpw });
  }
  const smallest = sizes.length > 0 ? `, as the smallest takes ${formatBytes(Math.min(...sizes))}` : '';
  const message = `No ${format.name.toUpperCase()} of this model fits in ${formatBytes(maxBytes)}${smallest}. Allow more, or choose a smaller model.`;
  throw new Refusal('size_too_small', message);
}

/** Finds the highest rung that fits, and then goes up from it in hundredths of a bit. */
function highestBitrate(ladder: string, { maxBytes, sized }: Fitting): string | undefined {
  const fits = (bits: number): boolean =>
    (sized(bits.toFixed(2))?.bytes ?? Infinity) * (1 + ESTIMATE_ERROR) <= maxBytes;
  let bits = ladder.split(' ').map(Number).findLast(fits);
  if (bits === undefined) return undefined;
  for (const step of [0.1, 0.01]) while (fits(bits + step)) bits += step;
  return bits.toFixed(2);
}
