import { allocateIn } from '../../support/wasm.js';
import { type Algebra, type Matrix, matrixOf, partOf } from '../../llama/algebra.js';
import { type Place, readAt } from '../../support/raw-file.js';
import type { Codec } from '../codec.js';
import { type StoredFeedback, readFeedback } from './feedback-file.js';
import { Kernel, LANES } from './kernel.js';
import { BLOCK, PANEL, runsOf } from './segments.js';
import type { Effort } from './trials.js';

/** What is known of a matrix's inputs. Without feedback, no errors are passed on. */
export interface Guide {
  feedback?: StoredFeedback[];
  /** In place of feedback, what each column's error costs. Without it, all count alike. */
  costs?: Float32Array;
  /** For each row, what sequential correction adds to each column's target, in the rounding order of one segment. */
  shifts?: Float32Array;
}

/** Columns that are rounded together, and what they take on from the ones before. */
interface Panel {
  /** In the rounding order. */
  columns: Int32Array;
  costs: Float32Array;
  /** How many columns of the segment came before. */
  done: number;
  shares?: Place;
}

/** Keeps the rows from competing for the same lines of the cache. */
const ROW_GAP = 32;

/** Quantizes rows so that their products with the calibration inputs change least. */
export class Rerounder {
  private readonly kernel = new Kernel();

  constructor(private readonly algebra: Algebra) {}

  /** `loss` is the squared error in the outputs, for an average token. */
  reround(source: Matrix, codec: Codec, guide: Guide, effort: Effort): { bytes: Uint8Array; loss: number } {
    const { calls } = this.kernel;
    const { grid } = codec;
    const { width } = source;
    const rows = LANES * Math.ceil(source.rows / LANES);
    const memory = this.allocate(rows, width, codec);
    const { weights, carried, shares, errors, columns, costs } = memory;
    weights.fill(0, source.values.length).set(source.values);
    calls.setRows(rows, width, weights.byteOffset, carried.byteOffset);
    if (grid) this.kernel.useGrid(grid, effort);
    const errorRows = { values: errors, rows, width, stride: width + ROW_GAP };
    const bytes = new Uint8Array(grid ? 0 : codec.bytesOf(rows * width));
    const { shifts } = guide;

    let loss = 0;
    for (const panel of panelsOf(guide, width)) {
      const [size, { done }] = [panel.columns.length, panel];
      const [far, near] = [shares.subarray(0, size * done), shares.subarray(size * done, size * (done + size))];
      if (panel.shares) readAt(panel.shares, far, near);
      if (done > 0) carried.set(this.algebra.multiply(partOf(errorRows, 0, rows, 0, done), matrixOf(far, done)));
      else carried.fill(0);
      for (let row = 0; shifts && row < source.rows; row++) {
        for (let at = 0; at < size; at++) carried[at * rows + row]! += shifts[row * width + done + at]!;
      }
      columns.set(panel.columns);
      costs.set(panel.costs);
      const groupSize = grid?.groupSize ?? size;
      calls.setPanel(size, groupSize, columns.byteOffset, costs.byteOffset, panel.shares ? near.byteOffset : 0);
      const own = partOf(errorRows, 0, rows, done, size);
      if (grid) {
        const { codes, scales, units } = memory;
        loss += calls.roundPanel(
          codes.byteOffset,
          scales.byteOffset,
          units.byteOffset,
          own.values.byteOffset,
          own.stride,
        );
      } else {
        calls.aimPanel(memory.targets.byteOffset);
        loss += this.encodePanel(panel, codec, { ...memory, width, bytes }, own);
      }
    }
    return { bytes: (grid?.pack(memory) ?? bytes).subarray(0, codec.bytesOf(source.rows * width)), loss };
  }

  // eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the plan below states it
  private allocate(rows: number, width: number, { grid }: Codec) {
    const count = rows * width;
    return allocateIn(this.kernel.calls, {
      weights: [Float32Array, count],
      carried: [Float32Array, PANEL * rows],
      shares: [Uint16Array, PANEL * width],
      errors: [Uint16Array, rows * (width + ROW_GAP)],
      columns: [Int32Array, PANEL],
      costs: [Float32Array, PANEL],
      codes: [Uint8Array, grid ? count : 0],
      scales: [Float32Array, grid ? (2 * count) / grid.groupSize : 0],
      units: [Float32Array, grid?.units ? (2 * count) / PANEL : 0],
      targets: [Float32Array, grid ? 0 : count],
    });
  }

  /** A type that codes several weights together is rounded by its codec, so only whole panels pass their errors on. */
  private encodePanel(
    { columns, costs }: Panel,
    codec: Codec,
    {
      weights,
      targets,
      width,
      bytes,
    }: Record<'weights' | 'targets', Float32Array> & { width: number; bytes: Uint8Array },
    errors: Matrix<Uint16Array>,
  ): number {
    const [size, left, { rows }] = [columns.length, Math.min(...columns), errors];
    const [wanted, importance] = [new Float32Array(rows * size), new Float32Array(size)];
    for (let row = 0; row < rows; row++)
      wanted.set(targets.subarray(row * width + left, row * width + left + size), row * size);
    for (const [at, column] of columns.entries()) importance[column - left] = costs[at]!;
    const blocks = codec.encode!(wanted, size, importance);
    const [rounded, missed, length] = [codec.decode(blocks), new Float32Array(size), codec.bytesOf(size)];
    let loss = 0;
    for (let row = 0; row < rows; row++) {
      bytes.set(blocks.subarray(row * length, (row + 1) * length), codec.bytesOf(row * width + left));
      for (let at = 0; at < size; at++) {
        const place = row * size + columns[at]! - left;
        missed[at] = weights[row * width + columns[at]!]! - rounded[place]!;
        loss += costs[at]! * (wanted[place]! - rounded[place]!) ** 2;
      }
      this.algebra.narrow(missed, errors.values.subarray(row * errors.stride));
    }
    return loss;
  }
}

export function canReround(width: number): boolean {
  return width % BLOCK === 0;
}

function* panelsOf({ feedback, ...guide }: Guide, rowWidth: number): Generator<Panel> {
  if (!feedback) {
    for (const { left, width } of runsOf(rowWidth, PANEL)) {
      const columns = Int32Array.from({ length: width }, (_, at) => left + at);
      yield { columns, costs: guide.costs?.subarray(left, left + width) ?? new Float32Array(width).fill(1), done: 0 };
    }
    return;
  }
  for (const segment of feedback) {
    const { order, costs, shares } = readFeedback(segment);
    let { position } = shares;
    for (const { left: done, width } of runsOf(segment.width, PANEL)) {
      const columns = order.slice(done, done + width).map((column) => segment.left + column);
      yield { columns, costs: costs.subarray(done, done + width), done, shares: { ...shares, position } };
      position += 2 * width * (done + width);
    }
  }
}
