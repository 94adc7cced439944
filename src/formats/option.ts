import { z } from 'zod';
import type { Bitrate, Recipe } from './recipe.js';

/** One declaration gives both the slash option (`head_bits`) and the flag (`--head-bits`) of `headBits`. */
export type Option = {
  name: string;
  description: string;
  /** The refusal for a member who sets it, if only admins may. */
  adminOnly?: string;
} & (
  | { type: 'boolean'; default?: false }
  | { type: 'integer'; default?: number; min: number; max: number }
  | { type: 'number'; default?: number; min: number; max: number; values?: readonly number[] }
  | { type: 'string'; default?: string; choices?: readonly string[] }
);

/**
 * A value other than the default is stored in the recipe under the option's name, and from there reaches the worker,
 * the repo's name and the card. The functions are for an option that needs more than that.
 */
export type FormatOption = Option & {
  /** Multiplies the price of a variant that sets it. */
  priceFactor?: number;
  /** What a job pays once for work that its variants share, as a multiple of the standard price. */
  jobPriceFactor?: number;
  /** Changes the recipes instead of being stored. `recipeAt` gives what the same request makes of another bitrate. */
  apply?(recipes: Recipe[], recipeAt: (bitrate: Bitrate) => Recipe): Recipe[];
  /** The variants that must be made first. A job makes and pays for each once. */
  prerequisites?(recipe: Recipe): Recipe[] | undefined;
  /** The repo name's suffix if the recipes differ in this option. `found` holds their other differences. */
  difference?(ours: Recipe, theirs: Recipe, found: string[]): string | undefined;
  /** Markdown for the card, if the recipe uses this option. */
  describe?(recipe: Recipe): string | undefined;
};

export function spell({ name }: Option, separator: '_' | '-'): string {
  return name.replace(/[A-Z]/g, (letter) => separator + letter.toLowerCase());
}

export function schemaOf(option: Option): z.ZodType {
  if (option.type === 'boolean') return z.boolean();
  if (option.type === 'integer') return z.int().min(option.min).max(option.max);
  if (option.type === 'number')
    return option.values ? z.literal(option.values) : z.number().min(option.min).max(option.max);
  return option.choices ? z.enum(option.choices) : z.string();
}

/** Whether a request or a recipe gives the option a value other than its default. */
export function isSet(option: Option, values: Record<string, unknown>): boolean {
  const value = values[option.name];
  return value !== undefined && value !== false && value !== option.default;
}
