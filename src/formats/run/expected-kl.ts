import { sum, truncate } from '../../support/format.js';
import { formatNamed } from '../index.js';
import { type Measurement, measuredOf } from '../measurement.js';
import type { Recipe } from '../recipe.js';

/** A calibrated GGUF of so many bits has about this KL divergence. docs/formats.md says where the figures are from. */
const REFERENCE = { bits: 4.9, kl: 0.033 };
/** KL falls by this factor with each bit, down to what rounding to 8 bits leaves. */
const PER_BIT = 3.2;
const LEAST_KL = 0.001;
/** Below this many bits, most models lose too much to be what someone wanted. */
const FEW_BITS = 3;

interface Sized {
  recipe: Recipe;
  bytes: number;
  measurement?: Measurement;
}

/** A guess for a variant that does not exist. The model's measured variants show how much it suffers beside others. */
export function expectedKl(variant: Sized, parameters: number, siblings: readonly Sized[]): number {
  const usualFor = ({ recipe, bytes }: Sized): number => {
    const bits = formatNamed(recipe.format).equivalentBits(recipe, (8 * bytes) / parameters);
    return LEAST_KL + REFERENCE.kl * PER_BIT ** (REFERENCE.bits - bits);
  };
  if (variant.recipe.bits >= 16) return 0;
  const ratios = siblings.flatMap((it) => {
    const kl = measuredOf(it)?.kl;
    return kl && it.recipe.bits < 8 ? Math.log(kl / usualFor(it)) : [];
  });
  return usualFor(variant) * Math.exp(sum(ratios) / Math.max(1, ratios.length));
}

export function hasFewBits({ bits }: Recipe): boolean {
  return bits < FEW_BITS;
}

export function fewBitsWarning(recipes: readonly Recipe[]): string[] {
  const labels = recipes.filter(hasFewBits).map(({ label }) => label);
  if (labels.length === 0) return [];
  const subject = `${truncate(labels.join(', '), 120)} ${labels.length > 1 ? 'have' : 'has'}`;
  return [
    `${subject} under three bits per weight. Most models then lose much of their skill, and a smaller model with more bits is often better.`,
  ];
}
