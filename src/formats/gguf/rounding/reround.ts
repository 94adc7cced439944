import { type TensorType, rowBytes } from '../ggml.js';
import { type Algebra, type Matrix, matrixOf, partOf } from '../llama/algebra.js';
import { type Codes, codesOf } from './codes.js';
import type { Feedback } from './feedback.js';

/** Columns that are rounded between two calls of the matrix kernel. */
const STEP = 32;
/** The widest block of any type. */
const PANEL = 256;

/** Whole panels one after another, and within each the largest inputs first, when most columns can still make up for them. */
export function roundingOrder(importance: Float32Array): Int32Array {
  const panels = [];
  for (let left = 0; left < importance.length; left += PANEL) {
    const columns = Array.from({ length: Math.min(PANEL, importance.length - left) }, (_, at) => left + at);
    const weight = columns.reduce((sum, column) => sum + (importance[column] ?? 0), 0);
    panels.push({ weight, columns: columns.sort((a, b) => (importance[b] ?? 0) - (importance[a] ?? 0)) });
  }
  return Int32Array.from(
    panels.sort((a, b) => b.columns.length - a.columns.length || b.weight - a.weight).flatMap(({ columns }) => columns),
  );
}

/**
 * Quantizes some rows so that their products with the calibration inputs change least. ggml chooses each panel's scales
 * from weights that already make up for the panels before it. Then each code is chosen again, with the error so far.
 */
export async function reround(
  weights: Matrix,
  type: TensorType,
  feedback: Feedback,
  importance: Float32Array,
  algebra: Algebra,
): Promise<{ bytes: Uint8Array; columnErrors: Float64Array }> {
  const { rows, width } = weights;
  const { order } = feedback;
  const shares = matrixOf(feedback.shares, width);
  const errors = matrixOf(new Float32Array(rows * width), width);
  const output = new Uint8Array(rows * rowBytes(type, width));
  const codes = codesOf(type);
  const costs = importance.map((value, column) => value * (feedback.remaining[column] ?? 1));

  for (let done = 0; done < width; done += PANEL) {
    const size = Math.min(PANEL, width - done);
    const left = Math.min(...order.subarray(done, done + size));
    const places = order.slice(done, done + size).map((column) => column - left);
    const owed =
      done > 0 ? algebra.multiply(partOf(errors, 0, rows, 0, done), partOf(shares, done, size, 0, done)) : undefined;
    const targets = new Float32Array(rows * size);
    for (let row = 0; row < rows; row++) {
      for (let at = 0; at < size; at++) {
        const place = places[at] ?? 0;
        targets[row * size + place] =
          (weights.values[row * weights.stride + left + place] ?? 0) - (owed?.[at * rows + row] ?? 0);
      }
    }
    const blocks = await algebra.encode(type, targets, size, costs.subarray(left, left + size));
    roundPanel(
      {
        type,
        codes,
        blocks,
        targets,
        places,
        errors: partOf(errors, 0, rows, done, size),
        shares: partOf(shares, done, size, done, size),
      },
      algebra,
    );
    const bytes = rowBytes(type, size);
    for (let row = 0; row < rows; row++)
      output.set(blocks.subarray(row * bytes, (row + 1) * bytes), row * rowBytes(type, width) + rowBytes(type, left));
  }
  // Each column's squared error, less what the later columns make up for.
  const columnErrors = new Float64Array(width);
  for (let row = 0; row < rows; row++) {
    for (let at = 0; at < width; at++) {
      const column = order[at] ?? 0;
      columnErrors[column] = (columnErrors[column] ?? 0) + (errors.values[row * width + at] ?? 0) ** 2;
    }
  }
  return {
    bytes: output,
    columnErrors: columnErrors.map((error, column) => error * (feedback.remaining[column] ?? 1)),
  };
}

interface Panel {
  type: TensorType;
  /** Missing for a type whose codes stay as ggml chose them. */
  codes: Codes | undefined;
  blocks: Uint8Array;
  targets: Float32Array;
  /** Where each column of the rounding order lies in the panel. */
  places: Int32Array;
  errors: Matrix;
  shares: Matrix;
}

/** Fills in the panel's errors, and its blocks' codes. */
function roundPanel(panel: Panel, algebra: Algebra): void {
  const { type, codes, blocks, errors, shares } = panel;
  const { rows, width } = errors;
  codes?.fill(blocks, 'first');
  const lows = algebra.decode(type, blocks);
  codes?.fill(blocks, 'last');
  const highs = algebra.decode(type, blocks);
  const grid = { lows, highs, chosen: new Uint8Array(rows * width) };
  for (let first = 0; first < width; first += STEP) {
    const owed =
      first > 0
        ? algebra.multiply(partOf(errors, 0, rows, 0, first), partOf(shares, first, STEP, 0, first))
        : new Float32Array(STEP * rows);
    roundStep(panel, grid, owed, first);
  }
  codes?.write(blocks, grid.chosen);
}

/** Each weight's value with its first and its last code, and the code that it gets. */
interface Grid {
  lows: Float32Array;
  highs: Float32Array;
  chosen: Uint8Array;
}

/** Rounds the columns of one step. `owed` is what each must make up for the steps before. */
function roundStep(
  { codes, targets, places, errors, shares }: Panel,
  grid: Grid,
  owed: Float32Array,
  first: number,
): void {
  const { rows, width, stride, values } = errors;
  const { lows, highs, chosen } = grid;
  const { levels = Float32Array.of(0), nearest = Uint8Array.of(0) } = codes ?? {};
  const steps = nearest.length;
  // Small copies stay in the CPU's cache. A column has no share of later ones, so the sum can run in fours.
  const size = STEP;
  const near = Float64Array.from(
    { length: size * size },
    (_, at) => shares.values[(first + Math.floor(at / size)) * shares.stride + first + (at % size)] ?? 0,
  );
  const recent = new Float64Array(size);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < size; column++) {
      const at = row * width + (places[first + column] ?? 0);
      const low = lows[at] ?? 0;
      const range = (highs[at] ?? 0) - low;
      let target = (targets[at] ?? 0) - (owed[column * rows + row] ?? 0) - low;
      for (let earlier = 0, from = column * size; earlier < column; earlier += 4, from += 4) {
        target -=
          (recent[earlier] ?? 0) * (near[from] ?? 0) +
          (recent[earlier + 1] ?? 0) * (near[from + 1] ?? 0) +
          ((recent[earlier + 2] ?? 0) * (near[from + 2] ?? 0) + (recent[earlier + 3] ?? 0) * (near[from + 3] ?? 0));
      }
      const place = (target / range) * steps;
      const code = nearest[place >= steps ? steps - 1 : place > 0 ? place | 0 : 0] ?? 0;
      chosen[at] = code;
      values[row * stride + first + column] = recent[column] = target - range * (levels[code] ?? 0);
    }
  }
}
