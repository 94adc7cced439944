import { type Algebra, type Matrix, matrixOf, partOf } from '../../llama/algebra.js';
import { runsOf } from './segments.js';

const STEP = 64;
/** Rounding can push a pivot below zero, though damping keeps the exact one far above this. */
const LEAST_PIVOT = 1e-4;

/**
 * Replaces the lower triangle of a matrix of correlations with its Cholesky factor L. Any rows below the square are
 * multiplied by the inverse of L's transpose on the way.
 */
export function cholesky(matrix: Matrix, algebra: Algebra): void {
  const { values, rows, stride } = matrix;
  for (const { left, width } of runsOf(matrix.width, STEP)) {
    if (left > 0) {
      const known = algebra.multiply(partOf(matrix, left, width, 0, left), partOf(matrix, left, rows - left, 0, left));
      for (let row = left, from = 0; row < rows; row++) {
        for (let at = row * stride + left, end = at + width; at < end; at++) values[at]! -= known[from++]!;
      }
    }
    const inverse = factorSquare(partOf(matrix, left, width, left, width));
    const below = left + width;
    if (below === rows) continue;
    const solved = algebra.multiply(inverse, partOf(matrix, below, rows - below, left, width));
    for (let row = below, from = 0; row < rows; row++, from += width)
      values.set(solved.subarray(from, from + width), row * stride + left);
  }
}

/** Factors a small square in place, and returns the factor's inverse. */
function factorSquare({ values, width, stride }: Matrix): Matrix {
  const inverse = new Float32Array(width * width);
  for (let row = 0; row < width; row++) {
    for (let column = 0; column <= row; column++) {
      let rest = values[row * stride + column]!;
      for (let at = 0; at < column; at++) rest -= values[row * stride + at]! * values[column * stride + at]!;
      values[row * stride + column] =
        column === row ? Math.sqrt(Math.max(rest, LEAST_PIVOT)) : rest / values[column * (stride + 1)]!;
    }
    for (let column = 0; column <= row; column++) {
      let rest = Number(row === column);
      for (let at = column; at < row; at++) rest -= values[row * stride + at]! * inverse[at * width + column]!;
      inverse[row * width + column] = rest / values[row * (stride + 1)]!;
    }
  }
  return matrixOf(inverse, width);
}
