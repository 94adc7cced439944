// The values that a type can store. Every vector holds one number for each of four rows.

/** A weight's value is its group's scale times a level, plus the group's offset. */
export let lowest = f32x4.splat(0);
export let highest = f32x4.splat(0);
export let hasOffsets = false;
/** Sixteen levels that are not evenly spaced, and the lower edge of each, as bytes that count from `lowest`. */
export let isUneven = false;
export const UNEVEN_LEVELS = memory.data(16, 16);
const UNEVEN_EDGES = memory.data(16, 16);
/** A scale is a whole number of its block's unit, within these limits. Without them, it is any 16-bit float. */
let fewestUnits: f32 = 0;
export let mostUnits: f32 = 0;
let hasBrainFloats = false;

const ZERO = f32x4.splat(0);

/** Uneven levels must already be at `UNEVEN_LEVELS`. */
export function setGrid(low: f32, high: f32, offsets: bool, uneven: bool, fewest: f32, most: f32, brain: bool): void {
  hasBrainFloats = brain;
  lowest = f32x4.splat(low);
  highest = f32x4.splat(high);
  hasOffsets = offsets;
  isUneven = uneven;
  fewestUnits = fewest;
  mostUnits = most;
  for (let at: usize = 1; at < 16; at++)
    store<u8>(UNEVEN_EDGES + at, (<u32>load<u8>(UNEVEN_LEVELS + at - 1) + load<u8>(UNEVEN_LEVELS + at) + 1) >> 1);
}

function clamp(value: v128, low: v128, high: v128): v128 {
  return f32x4.pmin(high, f32x4.pmax(low, value));
}

/** Gives zero where the divisor is zero. */
export function divide(value: v128, divisor: v128): v128 {
  return v128.and(f32x4.div(value, divisor), f32x4.ne(divisor, ZERO));
}

/** The number of the nearest uneven level, by a binary search. */
export function unevenCode(level: v128): v128 {
  // Adding 2^23 leaves a whole number in the low bits.
  const sum = f32x4.add(f32x4.sub(clamp(level, lowest, highest), lowest), f32x4.splat(8388608));
  const place = v128.and(sum, i32x4.splat(0xff));
  return refine(refine(refine(refine(i32x4.splat(0), place, 8), place, 4), place, 2), place, 1);
}

function refine(code: v128, place: v128, bit: i32): v128 {
  const edge = i8x16.swizzle(v128.load(UNEVEN_EDGES), v128.or(code, i32x4.splat(bit)));
  return v128.or(code, v128.andnot(i32x4.splat(bit), i32x4.gt_s(edge, place)));
}

export function nearestLevel(level: v128): v128 {
  if (!isUneven) return f32x4.nearest(clamp(level, lowest, highest));
  return f32x4.add(f32x4.convert_i32x4_s(i8x16.swizzle(v128.load(UNEVEN_LEVELS), unevenCode(level))), lowest);
}

export function nearestHalf(value: v128): v128 {
  if (hasBrainFloats) return v128.and(i32x4.add(value, i32x4.splat(0x8000)), i32x4.splat(~0xffff));
  const finite = clamp(value, f32x4.splat(-65504), f32x4.splat(65504));
  const normal = v128.and(i32x4.add(finite, i32x4.splat(0x1000)), i32x4.splat(~0x1fff));
  const subnormal = f32x4.div(f32x4.nearest(f32x4.mul(finite, f32x4.splat(16777216))), f32x4.splat(16777216));
  return v128.bitselect(subnormal, normal, f32x4.lt(f32x4.abs(finite), f32x4.splat(1 / <f32>16384)));
}

/** The nearest scale or offset that can be stored. */
export function storable(value: v128, unit: v128): v128 {
  if (mostUnits == 0) return nearestHalf(value);
  return f32x4.mul(unit, clamp(f32x4.nearest(divide(value, unit)), f32x4.splat(fewestUnits), f32x4.splat(mostUnits)));
}
