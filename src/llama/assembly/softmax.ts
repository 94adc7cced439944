// The loops that run for every token of the vocabulary at every position. This folder is AssemblyScript, which the build
// compiles to WebAssembly for its vector instructions. ../distribution.ts is its only caller.

/** A step of 1/2048 nat, so 16 bits reach 32 nats below the likeliest token: a probability of 1e-14. */
const STEPS_PER_NAT: f32 = 2048;
const FLOOR: f32 = 0xffff;
/** Single precision sums only this many bytes of logits, before double precision takes over. */
const RUN_BYTES: usize = 256;
const ZERO = f32x4.splat(0);

/** What `compare` finds beside its result: the source's denominator, and its weights times the nats that the variant lacks. */
export let sourceTotal: f64 = 0;
export let excess: f64 = 0;

export function freeMemory(): usize {
  return __heap_base;
}

/** The place of the highest logit, or -1 if one is not finite. Here and below, `count` is a multiple of four. */
export function highest(logits: usize, count: i32): i32 {
  let most = v128.load(logits);
  let zeros = ZERO;
  for (let at = logits, end = logits + 4 * count; at < end; at += 16) {
    const values = v128.load(at);
    most = f32x4.pmax(most, values);
    zeros = v128.or(zeros, f32x4.sub(values, values));
  }
  if (v128.any_true(zeros)) return -1;
  most = f32x4.pmax(most, f32x4.shuffle(most, most, 2, 3, 0, 1));
  most = f32x4.pmax(most, f32x4.shuffle(most, most, 1, 0, 3, 2));
  let first = 0;
  while (!v128.any_true(f32x4.eq(v128.load(logits + 4 * first), most))) first += 4;
  return first + ctz(i32x4.bitmask(f32x4.eq(v128.load(logits + 4 * first), most)));
}

/** Stores each logit's distance below the highest, and returns the softmax's denominator. */
export function record(logits: usize, count: i32, top: f32, distances: usize): f64 {
  let total: f64 = 0;
  for (const end = logits + 4 * count; logits < end;) {
    let weights = ZERO;
    for (const stop = min(end, logits + RUN_BYTES); logits < stop; logits += 16, distances += 8) {
      const steps = f32x4.pmin(stepsBelow(top, logits), f32x4.splat(FLOOR));
      // Adding 2^23 leaves the nearest whole number in the low bits.
      const whole = v128.and(f32x4.add(steps, f32x4.splat(8388608)), i32x4.splat(0xffff));
      v128.store64_lane(distances, i16x8.narrow_i32x4_u(whole, whole), 0);
      weights = f32x4.add(weights, inline.always(weightOf(steps)));
    }
    total += sumOf(weights);
  }
  return total;
}

/** Returns the variant's denominator. */
export function compare(logits: usize, count: i32, top: f32, distances: usize): f64 {
  let total: f64 = 0;
  sourceTotal = excess = 0;
  for (const end = logits + 4 * count; logits < end;) {
    let weights = ZERO;
    let sourceWeights = ZERO;
    let further = ZERO;
    for (const stop = min(end, logits + RUN_BYTES); logits < stop; logits += 16, distances += 8) {
      const steps = stepsBelow(top, logits);
      const sourceSteps = f32x4.convert_i32x4_s(v128.load16x4_u(distances));
      const weight = inline.always(weightOf(sourceSteps));
      weights = f32x4.add(weights, inline.always(weightOf(f32x4.pmin(steps, f32x4.splat(FLOOR)))));
      sourceWeights = f32x4.add(sourceWeights, weight);
      further = f32x4.add(further, f32x4.mul(weight, f32x4.sub(steps, sourceSteps)));
    }
    total += sumOf(weights);
    sourceTotal += sumOf(sourceWeights);
    excess += sumOf(further) / STEPS_PER_NAT;
  }
  return total;
}

function stepsBelow(top: f32, at: usize): v128 {
  return f32x4.mul(f32x4.sub(f32x4.splat(top), v128.load(at)), f32x4.splat(STEPS_PER_NAT));
}

/** The exponential, as a whole power of two times a series for the rest. It is zero at the floor. */
function weightOf(steps: v128): v128 {
  const twos = f32x4.nearest(f32x4.mul(steps, f32x4.splat(-1.442695 / STEPS_PER_NAT)));
  // ln 2 is taken in two parts, of which the first multiplies exactly.
  const near = f32x4.sub(
    f32x4.mul(steps, f32x4.splat(-1 / STEPS_PER_NAT)),
    f32x4.mul(twos, f32x4.splat(355 / <f32>512)),
  );
  const rest = f32x4.add(near, f32x4.mul(twos, f32x4.splat(2.1219444e-4)));
  let series = f32x4.add(f32x4.mul(rest, f32x4.splat(1 / <f32>720)), f32x4.splat(1 / <f32>120));
  series = f32x4.add(f32x4.mul(rest, series), f32x4.splat(1 / <f32>24));
  series = f32x4.add(f32x4.mul(rest, series), f32x4.splat(1 / <f32>6));
  series = f32x4.add(f32x4.mul(rest, series), f32x4.splat(0.5));
  series = f32x4.add(f32x4.mul(rest, series), f32x4.splat(1));
  series = f32x4.add(f32x4.mul(rest, series), f32x4.splat(1));
  const exponent = i32x4.shl(f32x4.add(twos, f32x4.splat(12582912)), 23);
  return v128.and(i32x4.add(series, exponent), f32x4.lt(steps, f32x4.splat(FLOOR)));
}

function sumOf(values: v128): f64 {
  const pairs = f64x2.add(
    f64x2.promote_low_f32x4(values),
    f64x2.promote_low_f32x4(f32x4.shuffle(values, values, 2, 3, 0, 1)),
  );
  return f64x2.extract_lane(pairs, 0) + f64x2.extract_lane(pairs, 1);
}
