// The keys that a GGUF's recipe has beyond those of every format.
import { Refusal } from '../../support/errors.js';
import { formatBytes } from '../../support/format.js';
import { invalidBitrate } from '../bitrates.js';
import type { Bitrate, Preset, Profile, Recipe } from '../recipe.js';
import { WINDOW_TOKENS } from '../../llama/ggml.js';
import { needsCalibration } from './types.js';

/** A file that was asked for by size is smaller by at most this share. */
export const SIZE_TOLERANCE = 0.03;

const STOCK_HEAD_BITS = 6;
const CALIBRATION_ROWS = { auto: 32, balanced: 32, quality: 64 };

export function presetOf(profile: Profile, bitrate: Bitrate, headBits: number | undefined): Preset {
  const { label, bits } = bitrate;
  if (label === 'BF16') {
    if ((headBits ?? bits) === bits) return { headBits: bits, calRows: null, calCols: null };
    throw new Refusal('invalid_head_bits', 'BF16 is not quantized, so its head has 16 bits too. Leave head bits out.');
  }
  if (profile === 'fast' && needsCalibration(label))
    throw invalidBitrate(`${label} needs calibration, which profile:fast leaves out. Choose another profile or type.`);
  if (label === 'Q8_0') {
    // Earlier releases gave it a 6-bit head under `fast`, and such a file still serves that profile.
    const earlier = profile === 'fast' && headBits === undefined && { leastHeadBits: STOCK_HEAD_BITS };
    return { headBits: bits, calRows: null, calCols: null, ...earlier };
  }
  return profile === 'fast'
    ? { headBits: STOCK_HEAD_BITS, calRows: null, calCols: null }
    : calibratedPreset(profile, label, headBits);
}

export function calibratedPreset(
  profile: Exclude<Profile, 'fast'>,
  label: string,
  headBits: number | undefined,
): Preset {
  // A measured head's bits are those of the stock file, whose size is the budget.
  return {
    headBits: headBits ?? (/^(IQ[12]_|IQ3_XXS)/.test(label) ? 5 : STOCK_HEAD_BITS),
    ...calibrationFor(profile, headBits),
  };
}

/** Formats that share a source's calibration must ask for the same. */
export function calibrationFor(
  profile: Exclude<Profile, 'fast'>,
  headBits: number | undefined,
): Omit<Preset, 'headBits'> {
  return {
    calRows: CALIBRATION_ROWS[profile],
    calCols: WINDOW_TOKENS,
    ...(headBits === undefined && { measuredHead: true }),
    ...(profile === 'quality' && { reround: true }),
  };
}

export function isCalibrated({ calRows }: Recipe): boolean {
  return calRows !== null;
}

/** Whether it gets sequential correction. The key is older than that, and every calibrated variant is now re-rounded. */
export function isCorrected({ reround }: Recipe): boolean {
  return reround === true;
}

/** Each probe runs the start of a few windows. More tokens would steady its figure, but there are dozens of probes. */
export function probeSizeOf(recipe: Recipe): { windows: number; tokens: number; pairsRoles: boolean } {
  return isCorrected(recipe)
    ? { windows: 4, tokens: 112, pairsRoles: false }
    : { windows: 3, tokens: 80, pairsRoles: true };
}

export function hasMeasuredHead({ measuredHead }: Recipe): boolean {
  return measuredHead === true;
}

/** The most that the variant's files may take, if it was asked for by size. */
export function sizeOf({ maxBytes }: Recipe): number | undefined {
  return typeof maxBytes === 'number' ? maxBytes : undefined;
}

/** Whether an admin has chosen other head bits than the profile's. */
export function hasChosenHead(recipe: Recipe): boolean {
  if (isCalibrated(recipe)) return !hasMeasuredHead(recipe);
  return recipe.headBits !== Math.max(STOCK_HEAD_BITS, recipe.bits);
}

export function traitsOf(recipe: Recipe): { suffix: string; text: string }[] {
  const size = sizeOf(recipe);
  return [
    ...(size === undefined ? [] : [{ suffix: `${size}B`, text: `at most ${formatBytes(size)}` }]),
    ...(hasMeasuredHead(recipe) ? [{ suffix: 'hauto', text: 'a measured head' }] : []),
    ...(isCorrected(recipe) ? [{ suffix: 'reround', text: 'sequential correction' }] : []),
  ];
}
