import type { Fitting } from '../format.js';
import type { Recipe } from '../recipe.js';
import { calibratedPreset } from './recipe.js';

/** The standard types that a file can be named after, smallest first. */
const NAMES =
  'IQ1_S IQ1_M IQ2_XXS IQ2_XS IQ2_S IQ2_M Q2_K IQ3_XXS IQ3_XS Q3_K_S IQ3_M Q3_K_M Q3_K_L IQ4_XS Q4_K_S Q4_K_M Q5_K_S Q5_K_M Q6_K Q8_0 BF16';

/** A measured layout can take any size, and is named after the stock file that is nearest to it. */
export function fitGguf({ maxBytes, profile, headBits, sized }: Fitting): Recipe | undefined {
  const stock = NAMES.split(' ').flatMap((name) => sized(name) ?? []);
  const largest = stock.findLast(({ bytes }) => bytes <= maxBytes)?.recipe;
  if (!largest || profile === 'fast' || largest.label === 'BF16') return largest;
  const distanceOf = ({ bytes }: { bytes: number }): number => Math.abs(bytes - maxBytes);
  const { recipe } = stock
    .filter((it) => it.recipe.label !== 'BF16')
    .reduce((best, it) => (distanceOf(it) <= distanceOf(best) ? it : best));
  const label = `${recipe.label}-${nameOf(maxBytes)}`;
  return { ...recipe, ...calibratedPreset(profile, recipe.label, headBits), label, maxBytes };
}

/** Such as `7.5GB`. */
function nameOf(bytes: number): string {
  const [divisor, unit] = bytes >= 1e9 ? [1e9, 'GB'] : [1e6, 'MB'];
  return `${Number((bytes / divisor).toPrecision(4))}${unit}`;
}
