import { Refusal } from '../support/errors.js';
import { parseBitrates } from './bitrates.js';
import { TRAITS } from '../model/formats.js';
import type { Format, Recipe } from './recipe.js';

export const PROFILES = ['auto', 'fast', 'balanced', 'quality'] as const;
export type Profile = (typeof PROFILES)[number];

interface Preset {
  headBits: number;
  calRows: number;
  calCols: number;
}

const PRESETS = {
  fast: { headBits: 6, calRows: 128, calCols: 2048 },
  low: { headBits: 6, calRows: 200, calCols: 2048 },
  balanced: { headBits: 6, calRows: 250, calCols: 2048 },
  // The converter's corpus runs out just above this.
  quality: { headBits: 8, calRows: 300, calCols: 2560 },
} satisfies Record<string, Preset>;

export interface RecipeChoices {
  bpw: string;
  format: Format;
  profile?: Profile;
  headBits?: number;
  hq?: boolean;
  optimize?: boolean;
}

export function recipesFor(choices: RecipeChoices): Recipe[] {
  const recipes = plainRecipesFor(choices);
  if (!choices.optimize) return recipes;
  if (choices.format !== 'exl3')
    throw new Refusal('invalid_option', 'optimize is an EXL3 option. Leave it out for this format.');
  if (recipes.every(({ bits }) => Number.isInteger(bits))) {
    const message = 'optimize mixes a bitrate such as 4.25 from the whole ones beside it. Add one, or leave it out.';
    throw new Refusal('invalid_option', message);
  }
  // Each neighbour is just what the same request would make of that bitrate, so one conversion serves both.
  return recipes.map((recipe) => {
    const { label, bits } = recipe;
    if (Number.isInteger(bits)) return recipe;
    const bpw = `${Math.floor(bits)} ${Math.ceil(bits)}`;
    const [lower, upper] = plainRecipesFor({ ...choices, bpw }) as [Recipe, Recipe];
    const { headBits, calRows, calCols } = upper;
    return { ...lower, label, bits, mixedWith: { headBits, calRows, calCols } };
  });
}

function plainRecipesFor({ bpw, format, profile = 'auto', headBits, hq = false }: RecipeChoices): Recipe[] {
  const rules = TRAITS[format];
  if (headBits !== undefined && !rules.headBits.includes(headBits)) {
    const message = `${format.toUpperCase()} has no ${headBits}-bit head. Choose one of ${rules.headBits.join(', ')}.`;
    throw new Refusal('invalid_head_bits', message);
  }
  if (hq && format !== 'exl3')
    throw new Refusal('invalid_option', 'hq is an EXL3 option. Leave it out for this format.');
  return parseBitrates(bpw, format).map(({ label, bits }) => {
    const preset = presetFor(profile, bits);
    return {
      format,
      label,
      bits,
      headBits: headBits ?? preset.headBits,
      calRows: rules.calibrated ? preset.calRows : null,
      calCols: rules.calibrated ? preset.calCols : null,
      hq,
    };
  });
}

function presetFor(profile: Profile, bits: number): Preset {
  if (profile !== 'auto') return PRESETS[profile];
  if (bits <= 3.5) return PRESETS.low;
  return bits <= 4.5 ? PRESETS.balanced : PRESETS.quality;
}
