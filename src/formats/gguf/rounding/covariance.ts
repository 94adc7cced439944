import { appendFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Inputs } from '../calibration/inputs.js';
import { withoutSinks } from '../calibration/sinks.js';
import { type Algebra, matrixOf, partOf } from '../llama/algebra.js';
import { type Scratch, newScratches } from './scratch.js';

/** Columns further apart than this are treated as unrelated, which bounds the time and memory of a wide layer. */
export const SEGMENT_WIDTH = 4096;
/** Inputs wait on disk until there are this many, so that each covariance is read and written seldom. */
export const PENDING_TOKENS = 2048;
const STRIPE_ROWS = 128;

/** A run of columns whose covariance is kept. */
export interface Segment {
  left: number;
  width: number;
}

export function segmentsOf(width: number): Segment[] {
  const step = 256 * Math.ceil(width / Math.ceil(width / SEGMENT_WIDTH) / 256);
  return Array.from({ length: Math.ceil(width / step) }, (_, at) => ({
    left: at * step,
    width: Math.min(step, width - at * step),
  }));
}

export function segmentPath(dir: string, input: string, { left }: Segment): string {
  return join(dir, `${input}-${left}`);
}

/** Sums the covariance of every weight's inputs in files, as all layers' would not fit in memory. */
export class Covariances {
  /** For the rows, the columns and the sums. Once those are done with, making the feedback borrows them. */
  readonly scratches = newScratches();
  /** For each weight, the name of the inputs that it shares with others. */
  readonly inputOf = new Map<string, { input: string; width: number }>();
  private readonly pending = new Map<string, { width: number; tokens: number }>();

  constructor(
    readonly dir: string,
    private readonly algebra: Algebra,
  ) {
    rmSync(dir, { recursive: true, force: true });
    mkdirSync(dir, { recursive: true });
  }

  add(inputs: Inputs): void {
    const { weight, sharedWith: input, width } = inputs;
    if (!inputs.tokens || width % 32 !== 0) return;
    this.inputOf.set(weight, { input, width });
    if (input !== weight && this.inputOf.has(input)) return;
    const { tokens = [] } = withoutSinks(inputs);
    const rows = this.scratches[0].zeros(tokens.length * width);
    for (const [at, values] of tokens.entries()) rows.set(values, at * width);
    appendFileSync(join(this.dir, input), new Uint8Array(rows.buffer, 0, rows.byteLength));
    const count = (this.pending.get(input)?.tokens ?? 0) + tokens.length;
    this.pending.set(input, { width, tokens: count });
  }

  /** Called between windows. With `isLast`, it leaves nothing waiting. */
  settle({ isLast }: { isLast: boolean }): void {
    const [forRows, forColumns] = this.scratches;
    for (const [input, { width, tokens }] of this.pending) {
      if (tokens < PENDING_TOKENS && !isLast) continue;
      const rows = forRows.read(join(this.dir, input));
      for (const segment of segmentsOf(width)) this.fold(input, segment, transposed(rows, width, segment, forColumns));
      rmSync(join(this.dir, input));
      this.pending.delete(input);
    }
  }

  /** The matrix is symmetric, so only its lower triangle is summed. */
  private fold(input: string, segment: Segment, columns: Float32Array): void {
    const { width } = segment;
    const path = segmentPath(this.dir, input, segment);
    const [, , forSums] = this.scratches;
    const sums = existsSync(path) ? forSums.read(path) : forSums.zeros(width * width);
    const all = matrixOf(columns, columns.length / width);
    for (let top = 0; top < width; top += STRIPE_ROWS) {
      const end = Math.min(width, top + STRIPE_ROWS);
      const products = this.algebra.multiply(
        partOf(all, 0, end, 0, all.width),
        partOf(all, top, end - top, 0, all.width),
      );
      for (let row = top, from = 0; row < end; row++) {
        for (let at = row * width; at < row * width + end; at++) sums[at] = (sums[at] ?? 0) + (products[from++] ?? 0);
      }
    }
    writeFileSync(path, sums);
  }
}

/** Each column of the segment as a row, padded with zeros to the length that the fast kernel needs. */
function transposed(rows: Float32Array, stride: number, { left, width }: Segment, scratch: Scratch): Float32Array {
  const count = rows.length / stride;
  const length = 32 * Math.ceil(count / 32) + 16;
  const columns = scratch.zeros(width * length);
  for (let first = 0; first < count; first += 16) {
    const end = Math.min(count, first + 16);
    for (let column = 0; column < width; column++) {
      for (let row = first; row < end; row++) columns[column * length + row] = rows[row * stride + left + column] ?? 0;
    }
  }
  return columns;
}
