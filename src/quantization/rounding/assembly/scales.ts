// The search for one group's scale and offset, in four rows at once.
import { divide, hasOffsets, highest, lowest, mostUnits, nearestHalf, nearestLevel, storable } from './grid';

const ZERO = f32x4.splat(0);
const MAX_TRIALS = 128;

/** Pairs of floats that say where each trial starts. See `trialsOf` in trials.ts. */
export const TRIALS = memory.data(8 * MAX_TRIALS, 16);
let trialCount = 0;
let headroom: f32 = 1;

/** The results. */
export let scale = ZERO;
export let offset = ZERO;
export let scaleUnit = ZERO;
export let offsetUnit = ZERO;

let leastError = ZERO;
let smallest = ZERO;
let largest = ZERO;

export function setSearch(trials: i32, room: f32): void {
  trialCount = trials;
  headroom = room;
}

function findRange(values: usize, count: i32): void {
  let low = v128.load(values);
  let high = low;
  for (let at = 1; at < count; at++) {
    low = f32x4.pmin(low, v128.load(values + 16 * at));
    high = f32x4.pmax(high, v128.load(values + 16 * at));
  }
  // An offset that is counted in units cannot be positive.
  smallest = mostUnits > 0 ? f32x4.pmin(low, ZERO) : low;
  largest = high;
}

/** The weight that is furthest from zero, with its sign. */
function extreme(): v128 {
  return v128.bitselect(largest, smallest, f32x4.gt(largest, f32x4.neg(smallest)));
}

/** Sets a block's units so that its widest group can just be reached. */
export function chooseUnits(values: usize, count: i32, groupSize: i32): void {
  let widest = ZERO;
  let deepest = ZERO;
  for (let first = 0; first < count; first += groupSize) {
    findRange(values + 16 * first, groupSize);
    const step = hasOffsets ? f32x4.div(f32x4.sub(largest, smallest), highest) : f32x4.div(extreme(), lowest);
    widest = f32x4.pmax(widest, f32x4.abs(step));
    deepest = f32x4.pmin(deepest, smallest);
  }
  scaleUnit = nearestHalf(f32x4.mul(widest, f32x4.splat(headroom / mostUnits)));
  offsetUnit = nearestHalf(f32x4.mul(deepest, f32x4.splat(headroom / mostUnits)));
}

/** Finds the storable scale and offset with the least squared error. The `costs` weigh the errors, and add up to 1. */
export function chooseScale(values: usize, costs: usize, count: i32): void {
  findRange(values, count);
  let mean = ZERO;
  for (let at = 0; at < count; at++)
    mean = f32x4.add(mean, f32x4.mul(v128.load(values + 16 * at), v128.load(costs + 16 * at)));
  scale = ZERO;
  offset = ZERO;
  leastError = f32x4.splat(Infinity);
  const step = f32x4.div(f32x4.sub(largest, smallest), highest);
  for (let trial = 0; trial < trialCount; trial++) {
    const first = v128.load32_splat(TRIALS + 8 * trial);
    if (hasOffsets) {
      const low = f32x4.add(smallest, f32x4.mul(first, step));
      const high = f32x4.sub(largest, f32x4.mul(v128.load32_splat(TRIALS + 8 * trial, 4), step));
      tryScale(values, costs, count, mean, f32x4.div(f32x4.sub(high, low), highest), low);
    } else tryScale(values, costs, count, mean, f32x4.div(extreme(), first), ZERO);
  }
  tryScale(values, costs, count, mean, scale, offset);
}

/** Rounds with this scale and offset, fits them again to the levels that gives, and keeps them if they are the best yet. */
function tryScale(values: usize, costs: usize, count: i32, mean: v128, startScale: v128, startOffset: v128): void {
  const inverse = divide(f32x4.splat(1), startScale);
  let levels = ZERO;
  let squares = ZERO;
  let products = ZERO;
  for (const end = values + 16 * count; values < end; values += 16, costs += 16) {
    const value = v128.load(values);
    const level = inline.always(nearestLevel(f32x4.mul(f32x4.sub(value, startOffset), inverse)));
    const weighted = f32x4.mul(level, v128.load(costs));
    levels = f32x4.add(levels, weighted);
    squares = f32x4.add(squares, f32x4.mul(weighted, level));
    products = f32x4.add(products, f32x4.mul(weighted, value));
  }

  let newOffset = ZERO;
  if (hasOffsets) {
    const variance = f32x4.sub(squares, f32x4.mul(levels, levels));
    const slope = f32x4.div(f32x4.sub(products, f32x4.mul(levels, mean)), variance);
    const fitted = v128.bitselect(slope, startScale, f32x4.gt(variance, f32x4.splat(1e-3)));
    newOffset = storable(f32x4.sub(mean, f32x4.mul(storable(fitted, scaleUnit), levels)), offsetUnit);
  }
  const reached = f32x4.sub(products, f32x4.mul(newOffset, levels));
  const newScale = storable(divide(reached, squares), scaleUnit);
  // This leaves out the sum of the values' squares, which is the same for every trial.
  const error = f32x4.add(
    f32x4.mul(newScale, f32x4.sub(f32x4.mul(newScale, squares), f32x4.add(reached, reached))),
    f32x4.mul(newOffset, f32x4.sub(newOffset, f32x4.add(mean, mean))),
  );
  const isBetter = f32x4.lt(error, leastError);
  leastError = v128.bitselect(error, leastError, isBetter);
  scale = v128.bitselect(newScale, scale, isBetter);
  offset = v128.bitselect(newOffset, offset, isBetter);
}
