// The bits of the parts of a model that lie outside a recipe's bitrate.
import type { FormatOption } from '../option.js';

const WHOLE_RATES = [1, 2, 3, 4, 5, 6, 7, 8, 16];
/** What a head or the prediction layers can have. */
export const RATES = [...WHOLE_RATES, 1.5, 2.5, 3.5].sort((a, b) => a - b);

const DEFAULTS = { visionBits: 16, mtpBits: 4, embedBits: 16 };
type PartBits = typeof DEFAULTS;

export const PART_OPTIONS: FormatOption[] = [
  optionFor('visionBits', 'bits for the vision tower; 16 by default', WHOLE_RATES),
  optionFor('mtpBits', 'bits for the multi-token prediction layers; 4 by default', RATES),
  optionFor('embedBits', 'bits for the embedding, which saves RAM and disk; 16 by default', WHOLE_RATES),
];

export function partBitsOf(recipe: Record<string, unknown>): PartBits {
  const bitsOf = (name: keyof PartBits): number => Number(recipe[name] ?? DEFAULTS[name]);
  return { visionBits: bitsOf('visionBits'), mtpBits: bitsOf('mtpBits'), embedBits: bitsOf('embedBits') };
}

function optionFor(name: keyof PartBits, description: string, values: number[]): FormatOption {
  return { name, description, type: 'number', default: DEFAULTS[name], min: 1, max: 16, values };
}
