// What follows from a recipe, by the declarations of its format and its options.
import type { Standing } from './format.js';
import { sum } from '../support/format.js';
import { formatNamed } from './index.js';
import { type Option, isSet, spell } from './option.js';
import type { Recipe } from './recipe.js';

/** What tells `ours` from another recipe with the same label, as suffixes for a repo's name. */
export function differences(ours: Recipe, theirs: Recipe): string[] {
  const calibration = ({ calRows, calCols }: Recipe): string => `cal${calRows ?? 0}x${calCols ?? 0}`;
  const differing = (suffixOf: (recipe: Recipe) => string): string[] =>
    suffixOf(ours) === suffixOf(theirs) ? [] : [suffixOf(ours)];
  const found = [...differing(({ headBits }) => `h${headBits}`), ...differing(calibration)];
  const traits = (recipe: Recipe): string =>
    traitsOf(recipe)
      .map(({ suffix }) => suffix)
      .join('-') || 'plain';
  // Other calibration tells the recipes apart already, and a short name is easier to read.
  if (calibration(ours) === calibration(theirs)) found.push(...differing(traits));
  for (const option of formatNamed(ours.format).options) {
    if (option.difference) found.push(...[option.difference(ours, theirs, found) ?? []].flat());
    else found.push(...differing((recipe) => suffixOf(option, recipe)));
  }
  return found;
}

export function isSameRecipe(one: Recipe, other: Recipe): boolean {
  return one.format === other.format && one.label === other.label && differences(one, other).length === 0;
}

/** A repo holds one variant for each slot. */
export function isSameSlot(one: Recipe, other: Recipe): boolean {
  const slotOf = (recipe: Recipe): string => formatNamed(recipe.format).replacing?.slotOf(recipe) ?? recipe.label;
  return one.format === other.format && slotOf(one) === slotOf(other);
}

/** What a variant that is made, or being made, means for a request. */
export function standingOf(made: { recipe: Recipe; bytes?: number }, wanted: Recipe): Standing {
  if (isSameRecipe(made.recipe, wanted)) return 'serves';
  const { replacing } = formatNamed(wanted.format);
  return replacing && isSameSlot(made.recipe, wanted) ? replacing.judge(made, wanted) : 'differs';
}

export function prerequisitesOf(recipe: Recipe): Recipe[] {
  return formatNamed(recipe.format).options.flatMap((option) => option.prerequisites?.(recipe) ?? []);
}

/** Whether a recipe has prerequisites, is one for another recipe of its job, or shares work that the job pays for. */
export function sharesWork(recipe: Recipe, job: readonly Recipe[]): boolean {
  if (jobPriceFactorOf([recipe]) > 0) return true;
  return prerequisitesOf(recipe).length > 0 || job.flatMap(prerequisitesOf).some((it) => isSameRecipe(it, recipe));
}

export function priceFactorOf(recipe: Recipe): number {
  const { options, priceFactor = 1 } = formatNamed(recipe.format);
  return options.reduce((factor, it) => factor * (isSet(it, recipe) ? (it.priceFactor ?? 1) : 1), priceFactor);
}

/** What these recipes cost once for each job that has any of them, as a multiple of the standard price. */
export function jobPriceFactorOf(recipes: readonly Recipe[]): number {
  const options = new Set(
    recipes.flatMap((recipe) => formatNamed(recipe.format).options.filter((it) => isSet(it, recipe))),
  );
  return sum([...options].map((it) => it.jobPriceFactor ?? 0));
}

/** The options that a recipe uses, as Markdown. */
export function describeOptions(recipe: Recipe): string[] {
  const options = formatNamed(recipe.format).options.flatMap((option) => {
    if (option.describe) return option.describe(recipe) ?? [];
    const value = option.type === 'boolean' ? '' : ` ${safeValue(option, recipe)}`;
    return isSet(option, recipe) ? `\`${spell(option, '_')}${value}\`` : [];
  });
  return [...traitsOf(recipe).map(({ text }) => text), ...options];
}

function traitsOf(recipe: Recipe): { suffix: string; text: string }[] {
  return formatNamed(recipe.format).traits?.(recipe) ?? [];
}

function suffixOf(option: Option, recipe: Recipe): string {
  if (option.type === 'boolean') return `${isSet(option, recipe) ? '' : 'no'}${option.name}`;
  return option.name + safeValue(option, recipe);
}

/** Safe in a repo's name and in Markdown, and never the same for two values. */
function safeValue(option: Option, recipe: Recipe): string {
  const text = String((recipe[option.name] as string | number | undefined) ?? option.default ?? '');
  if (option.type === 'number') return text;
  return text.replace(/[^a-z\d]/giu, (it) => `_${Buffer.from(it).toString('hex')}`);
}
