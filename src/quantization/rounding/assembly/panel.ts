// Rounds one panel of columns, four rows at a time. This folder is AssemblyScript, which the build compiles to
// WebAssembly for its vector instructions. ../kernel.ts is its only caller.
import { divide, isUneven, lowest, mostUnits, nearestLevel, unevenCode } from './grid';
import { chooseScale, chooseUnits, offset, offsetUnit, scale, scaleUnit } from './scales';

export { UNEVEN_LEVELS, setGrid } from './grid';
export { TRIALS, setSearch } from './scales';

const PANEL = 256;
const ZERO = f32x4.splat(0);

// Everything below is in the rounding order. A share says how much of an earlier column's error a column takes on.
const SHARES = memory.data(4 * PANEL * PANEL, 16);
const WEIGHTS = memory.data(16 * PANEL, 16);
/** What each weight should be, given the errors of the groups before its own. */
const TARGETS = memory.data(16 * PANEL, 16);
const ERRORS = memory.data(16 * PANEL, 16);
const WITHIN_GROUP = memory.data(16 * PANEL, 16);
const SEARCH_COSTS = memory.data(16 * PANEL, 16);

let size = 0;
let groupSize = 0;
let columns: usize = 0;
let costs: usize = 0;
let hasShares = false;

/** Where the rows lie: their number, their width, their weights, and the errors that earlier panels pass on. */
let rows = 0;
let width = 0;
let weights: usize = 0;
let carried: usize = 0;

export function setRows(count: i32, rowWidth: i32, weightsAt: usize, carriedAt: usize): void {
  rows = count;
  width = rowWidth;
  weights = weightsAt;
  carried = carriedAt;
}

/** `sharesAt` is a square of BF16 numbers, or 0 if no errors are passed on. */
export function setPanel(panelSize: i32, group: i32, columnsAt: usize, costsAt: usize, sharesAt: usize): void {
  size = panelSize;
  groupSize = group;
  columns = columnsAt;
  costs = costsAt;
  hasShares = sharesAt != 0;
  for (let at = 0; hasShares && at < size * size; at++)
    store<u32>(SHARES + 4 * at, (<u32>load<u16>(sharesAt + 2 * at)) << 16);
  for (let first = 0; first < size; first += groupSize) {
    let total: f32 = 0;
    for (let at = first; at < first + groupSize; at++) total += costOf(at);
    for (let at = first; at < first + groupSize; at++)
      v128.store(SEARCH_COSTS + 16 * at, f32x4.splat(total > 0 ? costOf(at) / total : 1 / <f32>groupSize));
  }
}

function costOf(at: i32): f32 {
  return load<f32>(costs + 4 * at);
}

/** The index of a weight, counted through all the rows. */
function indexOf(row: i32, at: i32): i32 {
  return row * width + load<i32>(columns + 4 * at);
}

function loadRows(row: i32): void {
  for (let at = 0; at < size; at++) {
    const from = weights + 4 * indexOf(row, at);
    const stride = 4 * width;
    const values = f32x4(
      load<f32>(from),
      load<f32>(from + stride),
      load<f32>(from + 2 * stride),
      load<f32>(from + 3 * stride),
    );
    v128.store(WEIGHTS + 16 * at, values);
  }
}

function storeRows(to: usize, stride: i32, values: v128): void {
  v128.store32_lane(to, values, 0);
  v128.store32_lane(to + 4 * stride, values, 1);
  v128.store32_lane(to + 8 * stride, values, 2);
  v128.store32_lane(to + 12 * stride, values, 3);
}

function plusShare(sum: v128, error: v128, shareAt: usize): v128 {
  return f32x4.add(sum, f32x4.mul(error, v128.load32_splat(shareAt)));
}

/** What a column takes on from the earlier ones of its own group. Shares of later columns are zero. */
function fromOwnGroup(first: i32, at: i32): v128 {
  let even = ZERO;
  let odd = ZERO;
  let share = SHARES + 4 * (at * size + first);
  const end = WITHIN_GROUP + 16 * at;
  for (let from = WITHIN_GROUP + 16 * first; hasShares && from < end; from += 32, share += 8) {
    even = plusShare(even, v128.load(from), share);
    odd = plusShare(odd, v128.load(from, 16), share + 4);
  }
  return f32x4.add(even, odd);
}

/** Sets a group's targets to the values that would best make up for all errors so far, if they needed no rounding. */
function aim(row: i32, first: i32): void {
  const stride = 4 * size;
  for (let at = first; at < first + groupSize; at += 4) {
    const from = carried + 4 * (at * rows + row);
    let a = v128.load(from);
    let b = v128.load(from + 4 * rows);
    let c = v128.load(from + 8 * rows);
    let d = v128.load(from + 12 * rows);
    let share = SHARES + at * stride;
    const end = hasShares ? ERRORS + 16 * first : ERRORS;
    for (let earlier = ERRORS; earlier < end; earlier += 16, share += 4) {
      const error = v128.load(earlier);
      a = plusShare(a, error, share);
      b = plusShare(b, error, share + stride);
      c = plusShare(c, error, share + 2 * stride);
      d = plusShare(d, error, share + 3 * stride);
    }
    v128.store(TARGETS + 16 * at, a);
    v128.store(TARGETS + 16 * at, b, 16);
    v128.store(TARGETS + 16 * at, c, 32);
    v128.store(TARGETS + 16 * at, d, 48);
  }
  for (let at = first; at < first + groupSize; at++) {
    const change = f32x4.add(v128.load(TARGETS + 16 * at), fromOwnGroup(first, at));
    v128.store(WITHIN_GROUP + 16 * at, f32x4.neg(change));
    v128.store(TARGETS + 16 * at, f32x4.add(v128.load(WEIGHTS + 16 * at), change));
  }
}

/** For a codec that rounds a whole panel by itself. The panel must have been set as one group. */
export function aimPanel(targetsAt: usize): void {
  for (let row = 0; row < rows; row += 4) {
    loadRows(row);
    aim(row, 0);
    for (let at = 0; at < size; at++) storeRows(targetsAt + 4 * indexOf(row, at), width, v128.load(TARGETS + 16 * at));
  }
}

/**
 * Writes each weight's code, each group's scale and offset, each block's two units, and the errors as BF16 numbers in
 * the rounding order. Returns the squared error in the outputs.
 */
export function roundPanel(codes: usize, scales: usize, units: usize, errors: usize, errorStride: i32): f64 {
  let loss: f64 = 0;
  for (let row = 0; row < rows; row += 4) {
    loadRows(row);
    if (mostUnits > 0) {
      chooseUnits(WEIGHTS, size, groupSize);
      storePair(units, row, 0, size, scaleUnit, offsetUnit);
    }
    for (let first = 0; first < size; first += groupSize) {
      aim(row, first);
      chooseScale(TARGETS + 16 * first, SEARCH_COSTS + 16 * first, groupSize);
      storePair(scales, row, first, groupSize, scale, offset);
      loss += roundGroup(row, first, codes);
    }
    for (let at = 0; at < size; at++) {
      const rounded = i32x4.add(v128.load(ERRORS + 16 * at), i32x4.splat(0x8000));
      const to = errors + 2 * (row * errorStride + at);
      v128.store16_lane(to, rounded, 1);
      v128.store16_lane(to + 2 * errorStride, rounded, 3);
      v128.store16_lane(to + 4 * errorStride, rounded, 5);
      v128.store16_lane(to + 6 * errorStride, rounded, 7);
    }
  }
  return loss;
}

/** Stores two numbers for the run of `span` weights that a column lies in. */
function storePair(pairs: usize, row: i32, at: i32, span: i32, one: v128, other: v128): void {
  const to = pairs + 8 * (indexOf(row, at) / span);
  storeRows(to, (2 * width) / span, one);
  storeRows(to + 4, (2 * width) / span, other);
}

function roundGroup(row: i32, first: i32, codes: usize): f32 {
  const inverse = divide(f32x4.splat(1), scale);
  let loss = ZERO;
  for (let at = first; at < first + groupSize; at++) {
    const aimed = v128.load(TARGETS + 16 * at);
    const target = f32x4.add(aimed, fromOwnGroup(first, at));
    const level = inline.always(nearestLevel(f32x4.mul(f32x4.sub(target, offset), inverse)));
    const value = f32x4.add(f32x4.mul(level, scale), offset);
    v128.store(WITHIN_GROUP + 16 * at, f32x4.sub(aimed, value));
    v128.store(ERRORS + 16 * at, f32x4.sub(v128.load(WEIGHTS + 16 * at), value));
    const miss = f32x4.sub(target, value);
    loss = f32x4.add(loss, f32x4.mul(f32x4.mul(miss, miss), f32x4.splat(costOf(at))));

    const code = isUneven ? unevenCode(level) : i32x4.trunc_sat_f32x4_s(f32x4.sub(level, lowest));
    const to = codes + indexOf(row, at);
    v128.store8_lane(to, code, 0);
    v128.store8_lane(to + width, code, 4);
    v128.store8_lane(to + 2 * width, code, 8);
    v128.store8_lane(to + 3 * width, code, 12);
  }
  return (
    f32x4.extract_lane(loss, 0) +
    f32x4.extract_lane(loss, 1) +
    f32x4.extract_lane(loss, 2) +
    f32x4.extract_lane(loss, 3)
  );
}

/** The first byte that the caller may use. */
export function freeMemory(): usize {
  return __heap_base;
}
