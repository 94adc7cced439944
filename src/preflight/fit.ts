import type { Engine } from '../formats/engine.js';
import type { Fitting } from '../formats/format.js';
import { formatNamed, titleOf } from '../formats/index.js';
import type { Recipe } from '../formats/recipe.js';
import { type RecipeChoices, recipesFor } from '../formats/request.js';
import { bytesToFit, planRun } from '../formats/run/memory.js';
import { type FormatOptions, type RunSetup, describeMachine, namesMachine } from '../formats/run/setup.js';
import { parseSize } from '../formats/sizes.js';
import { type Footprint, contextFor } from '../model/run-memory.js';
import type { Source, SourceFacts } from '../model/source.js';
import type { PlannedVariant } from '../pipeline/plan.js';
import { Refusal, sentences, unlessRefused } from '../support/errors.js';
import { formatBytes, truncate } from '../support/format.js';

/** The part of a request that asks by size. */
export interface Limits extends RunSetup {
  size?: string;
}

/** Estimates of a converter that we cannot run ahead may be this much too low. */
const ESTIMATE_ERROR = 0.005;

/** A size or a card takes the place of the bitrates. RAM or a Mac does so only where none are given. */
export function asksBySize(request: Limits & { bpw?: string }): boolean {
  return (request.size ?? request.vram) !== undefined || (request.bpw === undefined && namesMachine(request));
}

/** Throws a `Refusal` for a set-up that the format or the model rules out. */
export function checkSetup({ vram, ram, mac, cache = 'f16' }: RunSetup, format: string, footprint?: Footprint): void {
  const { runsOn, lacksCaches } = formatNamed(format).memory;
  const [stated] =
    Object.entries(runsOn === 'macs' ? { vram, ram } : { mac, ram }).find(([, it]) => it !== undefined) ?? [];
  if (stated !== undefined && runsOn !== 'anything') {
    const message = `${titleOf(format)} runs only on ${runsOn === 'macs' ? 'a Mac' : 'a graphics card'}, so ${stated} does not apply.`;
    throw new Refusal('invalid_option', message, { advice: 'Leave the format out, and one that suits is chosen.' });
  }
  if (lacksCaches?.includes(cache))
    throw new Refusal('invalid_option', `${titleOf(format)} has no ${cache} cache. Choose another.`);
  if (cache !== 'f16' && footprint?.hasOddHeads)
    throw new Refusal(
      'invalid_option',
      "This model's attention heads have a size that a quantized cache cannot hold. Leave cache out.",
    );
}

/** The most that the variant's files may take. With a size and a machine, the tighter one counts. */
export function maxBytesOf(
  request: Limits & FormatOptions,
  footprint: Footprint | undefined,
  suggestions: string[],
): number {
  const sizeBytes = request.size === undefined ? Infinity : parseSize(request.size);
  if (!namesMachine(request)) return sizeBytes;
  if (!footprint)
    throw new Refusal(
      'invalid_size',
      "This model's config does not say enough to work out its VRAM. Give a size instead.",
    );
  const bytes = bytesToFit(footprint, request, request);
  if (bytes > 0) return Math.min(bytes, sizeBytes);
  const message = `${describeMachine(request)} has no room for weights beside ${contextFor(footprint, request.context)} tokens of context. Try a shorter context.`;
  throw new Refusal('size_too_small', message, { advice: sentences(...suggestions) });
}

/** For bitrates that were given beside a machine. */
export function misfitWarnings(
  { footprint }: Source,
  variants: readonly PlannedVariant[],
  setup: RunSetup = {},
): string[] {
  const tooLarge = variants.filter((it) => planRun(footprint, it.recipe, it.estimatedBytes, setup)?.fits === false);
  if (tooLarge.length === 0) return [];
  return [
    `${describeMachine(setup)} is too little for ${truncate(tooLarge.map(({ recipe }) => recipe.label).join(', '), 120)}.`,
  ];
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
  const message = `No ${titleOf(format.name)} of this model fits in ${formatBytes(maxBytes)}${smallest}. Allow more, or choose a smaller model.`;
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
