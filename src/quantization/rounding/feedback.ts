import type { Algebra, Matrix } from '../../llama/algebra.js';
import { Scratch } from '../../llama/scratch.js';
import { type Covariance, rowStarts } from '../calibration/covariance.js';
import { cholesky } from './cholesky.js';
import { sharesLength } from './feedback-file.js';
import { PANEL, roundingOrder, runsOf } from './segments.js';

/**
 * How each column makes up for the errors of those that were rounded before it, as in GPTQ. The error in a row's outputs
 * is the sum, over its columns, of cost × (the column's own error + its shares of the earlier errors)².
 */
export interface Feedback {
  /** The columns, in the order in which they are rounded. The rest is counted in this order. */
  order: Int32Array;
  costs: Float32Array;
  /** BF16. For each panel, its columns' shares of the earlier panels' columns, and then their shares of its own. */
  shares: Uint16Array;
}

/**
 * What is added to each input's variance, as shares of its own and of the median. The first shrinks correlations, which
 * few tokens overstate, so it grows with the columns for each token. The second keeps errors off nearly silent inputs,
 * whose weights would outgrow their blocks.
 */
const DAMPING = {
  own: 0.03,
  ownPerColumn: 2.5,
  median: 0.4,
};
/** Keeps the rows from competing for the same lines of the cache. */
const ROW_GAP = 16;

/** Its results are valid until its next call. */
export class Factorizer {
  private readonly scratch = { factor: new Scratch(), panel: new Scratch(), shares: new Scratch() };

  constructor(private readonly algebra: Algebra) {}

  /**
   * `drift` has a row for each output: the sums of each input times what the output lacks. Each row is replaced with the
   * shifts, in the rounding order, that make the rounded weights supply what they can of that.
   */
  feedbackOf(covariance: Covariance, drift: Float32Array = new Float32Array()): Feedback {
    const { sums, width, tokens } = covariance;
    const starts = rowStarts(width);
    const variances = Float32Array.from({ length: width }, (_, at) => sums[starts[at]! + at]!);
    const live = variances.filter((it) => it > 0).sort();
    const floor = DAMPING.median * (live[live.length >> 1] ?? 1);
    const growth = 1 + DAMPING.own + (DAMPING.ownPerColumn * width) / tokens;
    const order = roundingOrder(variances);
    // The last column comes first, so that each pivot is a column's spread given the ones that are rounded after it.
    const reversed = order.toReversed();
    const deviations = Float64Array.from(reversed, (column) => Math.sqrt(growth * variances[column]! + floor));

    const [outputs, stride] = [drift.length / width, width + ROW_GAP];
    const factor = {
      values: this.scratch.factor.floats((width + outputs) * stride),
      rows: width + outputs,
      width,
      stride,
    };
    const { values } = factor;
    fillCorrelations(factor, sums, starts, reversed, deviations);
    for (let row = 0; row < outputs; row++) {
      for (let at = 0; at < width; at++)
        values[(width + row) * stride + at] = drift[row * width + reversed[at]!]! / deviations[at]!;
    }
    cholesky(factor, this.algebra);

    const pivots = deviations.map((deviation, at) => deviation * values[at * (stride + 1)]!);
    for (let row = 0; row < outputs; row++) {
      for (let at = 0; at < width; at++)
        drift[row * width + width - 1 - at] = values[(width + row) * stride + at]! / pivots[at]!;
    }
    const costs = Float32Array.from(pivots, (pivot) => pivot ** 2 / tokens).reverse();
    return { order, costs, shares: this.sharesOf(factor, deviations, pivots) };
  }

  private sharesOf({ values, width, stride }: Matrix, deviations: Float64Array, pivots: Float64Array): Uint16Array {
    const shares = this.scratch.shares.halves(sharesLength(width));
    const inverses = pivots.map((pivot) => 1 / pivot);
    let start = 0;
    for (const { left: done, width: size } of runsOf(width, PANEL)) {
      for (const [first, count] of [
        [0, done],
        [done, size],
      ] as const) {
        const part = this.scratch.panel.floats(size * count).fill(0);
        for (let earlier = first; earlier < first + count; earlier++) {
          const row = width - 1 - earlier;
          for (let later = Math.max(done, earlier + 1); later < done + size; later++) {
            const column = width - 1 - later;
            part[(later - done) * count + earlier - first] =
              values[row * stride + column]! * deviations[row]! * inverses[column]!;
          }
        }
        if (count > 0) this.algebra.narrow(part, shares.subarray(start));
        start += part.length;
      }
    }
    return shares;
  }
}

/** Correlations, since a few inputs can be a million times as large as the rest. */
function fillCorrelations(
  { values, width, stride }: Matrix,
  sums: Float32Array,
  starts: Float64Array,
  columns: Int32Array,
  deviations: Float64Array,
): void {
  const inverses = deviations.map((deviation) => 1 / deviation);
  // A panel at a time, as the sums are read out of order.
  for (let left = 0; left < width; left += PANEL) {
    for (let row = left; row < width; row++) {
      const [one, inverse] = [columns[row]!, inverses[row]!];
      for (let at = left, end = Math.min(row, left + PANEL); at < end; at++) {
        const other = columns[at]!;
        const sum = sums[one > other ? starts[one]! + other : starts[other]! + one]!;
        values[row * stride + at] = sum * inverse * inverses[at]!;
      }
    }
  }
  for (let row = 0; row < width; row++) values[row * (stride + 1)] = 1;
}
