import { type Algebra, type Matrix, matrixOf } from '../../llama/algebra.js';
import { Scratch } from '../../llama/scratch.js';
import { type Place, readAt, writeAt } from '../../support/raw-file.js';
import type { CodecOf } from '../codec.js';
import { type Weight, widthOf } from '../weights.js';
import { type Guide, Rerounder, canReround } from './reround.js';
import type { Effort } from './trials.js';

/** Rows of one matrix, counted through the whole tensor. */
interface Rows {
  first: number;
  count: number;
}

export interface EncodeTask {
  weight: Weight;
  rows: Rows;
  guide: Guide;
  type: string;
  /** `plain` leaves it to the codec's own rounding. */
  effort: Effort | 'plain';
  /** Where the tensor's first row goes. */
  output: Place;
}

export interface SampleTask {
  weight: Weight;
  rows: Rows[];
  guide: Guide;
  trials: { type: string; effort: Effort }[];
}

/** Runs in a worker's thread. */
export class RowEncoder {
  private readonly scratch = { bytes: new Scratch(), values: new Scratch() };
  private readonly rerounder: Rerounder;

  constructor(
    algebra: Algebra,
    private readonly codecOf: CodecOf,
  ) {
    this.rerounder = new Rerounder(algebra);
  }

  encode({ weight, rows, guide, type, effort, output }: EncodeTask): void {
    const [codec, source] = [this.codecOf(type), this.read(weight, [rows])];
    const bytes =
      effort !== 'plain' && type !== weight.type && canReround(source.width)
        ? this.rerounder.reround(source, codec, guide, effort).bytes
        : codec.encode!(source.values, source.width);
    writeAt({ ...output, position: output.position + codec.bytesOf(rows.first * source.width) }, bytes);
  }

  /** The squared error in the outputs of these rows, for each trial. */
  sample({ weight, rows, guide, trials }: SampleTask): number[] {
    const source = this.read(weight, rows);
    return trials.map(({ type, effort }) =>
      type !== weight.type && canReround(source.width)
        ? this.rerounder.reround(source, this.codecOf(type), guide, effort).loss
        : 0,
    );
  }

  private read(weight: Weight, runs: readonly Rows[]): Matrix {
    const [codec, width] = [this.codecOf(weight.type), widthOf(weight)];
    const values = this.scratch.values.floats(width * runs.reduce((total, { count }) => total + count, 0));
    let at = 0;
    for (const { first, count } of runs) {
      const bytes = this.scratch.bytes.bytes(codec.bytesOf(count * width));
      readAt({ ...weight, position: weight.position + codec.bytesOf(first * width) }, bytes);
      codec.decode(bytes, values.subarray(at));
      at += count * width;
    }
    return matrixOf(values, width);
  }
}
