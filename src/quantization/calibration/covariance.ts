import { type Algebra, type Matrix, matrixOf, partOf } from '../../llama/algebra.js';
import { Scratch } from '../../llama/scratch.js';

const STRIPE_ROWS = 128;
/** The fast kernel needs a multiple of this many tokens. */
const TOKEN_STEP = 32;

/**
 * The sums of the products of every two inputs. The matrix is symmetric, so it is held in stripes of rows that each end
 * just past the diagonal.
 */
export interface Covariance {
  sums: Float32Array;
  width: number;
  tokens: number;
}

/** Where each row begins, and last the length of all the sums. */
export function rowStarts(width: number): Float64Array {
  const starts = new Float64Array(width + 1);
  for (let row = 0; row < width; row++)
    starts[row + 1] = starts[row]! + Math.min(width, STRIPE_ROWS * (Math.floor(row / STRIPE_ROWS) + 1));
  return starts;
}

export function covarianceLength(width: number): number {
  return rowStarts(width)[width]!;
}

/** `columns` has a row for each input, and a column for each token. */
export function addCovariance(sums: Float32Array, columns: Matrix<Uint16Array>, algebra: Algebra): void {
  for (let top = 0, start = 0; top < columns.rows; top += STRIPE_ROWS) {
    const end = Math.min(columns.rows, top + STRIPE_ROWS);
    const products = algebra.multiply(
      partOf(columns, 0, end, 0, columns.width),
      partOf(columns, top, end - top, 0, columns.width),
    );
    addTo(sums.subarray(start), products);
    start += products.length;
  }
}

/** Adds the dot product of each row of `others` with each row of `columns`, one row of `others` after another. */
export function addProducts(
  sums: Float32Array,
  columns: Matrix<Uint16Array>,
  others: Matrix<Uint16Array>,
  algebra: Algebra,
): void {
  for (let top = 0; top < others.rows; top += STRIPE_ROWS) {
    const stripe = partOf(others, top, Math.min(STRIPE_ROWS, others.rows - top), 0, others.width);
    addTo(sums.subarray(top * columns.rows), algebra.multiply(columns, stripe));
  }
}

function addTo(sums: Float32Array, values: Float32Array): void {
  for (let at = 0; at < values.length; at++) sums[at]! += values[at]!;
}

/** The vectors, each times its scale, as rows of BF16 numbers. */
export function narrowed(
  vectors: readonly Float32Array[],
  scales: Float64Array,
  into: Uint16Array,
  algebra: Algebra,
): void {
  for (const [at, values] of vectors.entries()) {
    const scale = scales[at]!;
    algebra.narrow(scale === 1 ? values : values.map((it) => it * scale), into.subarray(at * values.length));
  }
}

/** Turns a row for each token into a row for each input, padded with zeros. The width must be even. */
export function transposed({ values, rows, width }: Matrix<Uint16Array>, scratch = new Scratch()): Matrix<Uint16Array> {
  // With an odd number of steps, the rows do not compete for the same lines of the cache.
  const length = TOKEN_STEP * (Math.ceil(rows / TOKEN_STEP) | 1);
  const columns = scratch.halves(width * length);
  const from = new Int32Array(values.buffer, values.byteOffset, (rows * width) / 2);
  const to = new Int32Array(columns.buffer, columns.byteOffset, columns.length / 2);
  const [fromStride, toStride] = [width / 2, length / 2];
  // Each step turns a square of two tokens by two inputs.
  for (let first = 0; first < length; first += TOKEN_STEP) {
    for (let pair = 0; pair < fromStride; pair++) {
      for (let row = first, at = pair * length + (first >> 1); row < first + TOKEN_STEP; row += 2, at++) {
        const upper = row < rows ? from[row * fromStride + pair]! : 0;
        const lower = row + 1 < rows ? from[(row + 1) * fromStride + pair]! : 0;
        to[at] = (upper & 0xffff) | (lower << 16);
        to[at + toStride] = (upper >>> 16) | (lower & ~0xffff);
      }
    }
  }
  return matrixOf(columns, length);
}
