import { type Algebra, matrixOf, partOf } from '../llama/algebra.js';
import { type Scratch, newScratches } from './scratch.js';

/** How the rounding error of each column is passed on to the columns after it, as in GPTQ. */
export interface Feedback {
  /** The columns, in the order in which they are rounded. */
  order: Int32Array;
  /** Row k says how much of each earlier column's error to take from column k. Both are counted in `order`. */
  shares: Float32Array;
  /** For each column in its own place, the part of its importance that later columns cannot make up for. */
  remaining: Float32Array;
}

const STEP = 32;

/**
 * What is added to each input's variance, as shares of its own and of the median. The first shrinks correlations, which a
 * short text overstates. The second keeps errors off nearly silent inputs, whose weights would outgrow their blocks.
 */
const DAMPING = { own: 0.1, median: 0.2 };

/** `covariance` is a lower triangle. The shares are valid until the scratch arrays are used again. */
export function feedbackOf(
  covariance: Float32Array,
  order: Int32Array,
  algebra: Algebra,
  [forFactor, forInverse, forShares] = newScratches(),
): Feedback {
  const size = order.length;
  const variances = Float64Array.from(order, (column) => covariance[column * (size + 1)] ?? 0);
  const live = variances.filter((it) => it > 0).sort();
  const floor = DAMPING.median * (live[live.length >> 1] ?? 1);
  const deviations = variances.map((it) => Math.sqrt((1 + DAMPING.own) * it + floor));
  // Correlations, since a few inputs can be a million times as large as the rest. The last column comes first, so that
  // the factor's diagonal is each column's spread given the ones that are rounded after it.
  const factor = forFactor.zeros(size * size);
  for (let row = 0; row < size; row++) {
    const [one, oneDeviation] = [order[size - 1 - row] ?? 0, deviations[size - 1 - row] ?? 1];
    for (let column = 0; column < row; column++) {
      const other = order[size - 1 - column] ?? 0;
      const sum = covariance[Math.max(one, other) * size + Math.min(one, other)] ?? 0;
      factor[row * size + column] = sum / oneDeviation / (deviations[size - 1 - column] ?? 1);
    }
    factor[row * (size + 1)] = 1;
  }
  cholesky(factor, size, algebra);
  const inverse = transposedInverse(factor, size, algebra, forInverse);

  const [shares, remaining] = [forShares.zeros(size * size), new Float32Array(size)];
  const spreads = Float64Array.from(
    order,
    (_, at) => (factor[(size - 1 - at) * (size + 1)] ?? 1) * (deviations[at] ?? 1),
  );
  for (let later = 0; later < size; later++) {
    const [row, deviation] = [size - 1 - later, deviations[later] ?? 1];
    remaining[order[later] ?? 0] = (factor[row * (size + 1)] ?? 1) ** 2;
    for (let earlier = 0; earlier < later; earlier++)
      shares[later * size + earlier] =
        ((inverse[row * size + size - 1 - earlier] ?? 0) * (spreads[earlier] ?? 0)) / deviation;
  }
  return { order, shares, remaining };
}

/** Replaces a lower triangle with its Cholesky factor, a few columns at a time. */
function cholesky(values: Float32Array, size: number, algebra: Algebra): void {
  const matrix = matrixOf(values, size);
  for (let left = 0; left < size; left += STEP) {
    const known =
      left > 0
        ? algebra.multiply(partOf(matrix, left, size - left, 0, left), partOf(matrix, left, STEP, 0, left))
        : undefined;
    for (let row = left; row < size; row++) {
      for (let column = left; column < left + STEP && column <= row; column++) {
        let sum = (values[row * size + column] ?? 0) - (known?.[(column - left) * (size - left) + row - left] ?? 0);
        for (let at = left; at < column; at++)
          sum -= (values[row * size + at] ?? 0) * (values[column * size + at] ?? 0);
        values[row * size + column] =
          column === row ? Math.sqrt(Math.max(sum, 1e-4)) : sum / (values[column * (size + 1)] ?? 1);
      }
    }
  }
}

/** The transpose of a lower triangle's inverse, by forward substitution. */
function transposedInverse(lower: Float32Array, size: number, algebra: Algebra, scratch: Scratch): Float32Array {
  const inverse = scratch.zeros(size * size);
  for (let top = 0; top < size; top += STEP) {
    const known =
      top > 0
        ? algebra.multiply(
            partOf(matrixOf(inverse, size), 0, top, 0, top),
            partOf(matrixOf(lower, size), top, STEP, 0, top),
          )
        : undefined;
    for (let column = 0; column < top + STEP; column++) {
      for (let row = Math.max(top, column); row < top + STEP; row++) {
        let sum = Number(row === column) - (column < top ? (known?.[(row - top) * top + column] ?? 0) : 0);
        for (let at = top; at < row; at++) sum -= (lower[row * size + at] ?? 0) * (inverse[column * size + at] ?? 0);
        inverse[column * size + row] = sum / (lower[row * (size + 1)] ?? 1);
      }
    }
  }
  return inverse;
}
