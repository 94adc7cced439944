import PQueue from 'p-queue';
import { type Matrix, matrixOf } from '../../llama/algebra.js';
import { elementCount } from '../../model/safetensors.js';
import { type Place, readAt } from '../../support/raw-file.js';
import type { Importance } from '../calibration/importance.js';
import type { Swap } from '../calibration/probe.js';
import { spread } from '../calibration/spread.js';
import type { CodecOf } from '../codec.js';
import { type Weight, heightOf, matricesOf, widthOf } from '../weights.js';
import type { Workers } from '../workers.js';
import type { FeedbackFor, StoredFeedback } from './feedback-file.js';
import type { Guide } from './reround.js';
import { runsOf } from './segments.js';
import type { Effort } from './trials.js';

interface Sources<Type extends string> {
  workers: Workers;
  codecOf: CodecOf<Type>;
  feedbackFor: FeedbackFor;
  importance: Importance;
}

/** A weight, the type that it is to get, and where that goes. */
export interface Encoding<Type extends string = string> {
  weight: Weight<Type>;
  type: Type;
  output: Place;
}

/** Feedback that takes the place of calibration's, with the shifts for any of a matrix's rows. */
export interface Correction {
  feedback: StoredFeedback;
  shiftsOf: (top: number, count: number) => Float32Array;
}

/** A slab has enough rows for the matrix kernel to be fast, and few enough to stay in the CPU's cache. */
const SLAB_ROWS = { fewest: 64, most: 256 };
/** As multiples of the median. An input that calibration seldom woke may matter to other texts, and a sink's is huge. */
const COSTS = { least: 0.25, most: 100 };
/** The ratio of two types' errors is nearly the same in every row, so this many weights give it. */
const SAMPLE_WEIGHTS = 2 ** 14;
const MIN_SAMPLE_ROWS = 4;

/** Quantizes the source's tensors to any type, on every core. */
export class Encoder<Type extends string = string> {
  constructor(private readonly sources: Sources<Type>) {}

  bytesOf(weight: Weight<Type>, type: Type): number {
    return this.sources.codecOf(type).bytesOf(elementCount(weight));
  }

  /** `onWeights` counts the weights of each slab that is done. */
  async write(
    { weight, type, output }: Encoding<Type>,
    effort: Effort | 'plain',
    { correction, onWeights }: { correction?: Correction; onWeights?: (count: number) => void } = {},
  ): Promise<void> {
    const { workers } = this.sources;
    const [width, height, matrices] = [widthOf(weight), heightOf(weight), matricesOf(weight)];
    const share = SLAB_ROWS.fewest * Math.ceil((height * matrices) / workers.count / SLAB_ROWS.fewest);
    const slabs = runsOf(height, Math.min(SLAB_ROWS.most, share));
    const guides = Array.from({ length: matrices }, (_, matrix) => this.guideOf(weight, matrix));
    const writeSlab = async (matrix: number, top: number, count: number): Promise<void> => {
      const guide = correction
        ? { feedback: [correction.feedback], shifts: correction.shiftsOf(top, count) }
        : guides[matrix]!;
      await workers.run('encode', {
        weight,
        rows: { first: matrix * height + top, count },
        guide,
        type,
        effort,
        output,
      });
      onWeights?.(count * width);
    };
    const all = Array.from({ length: matrices }, (_, matrix) =>
      slabs.map((it) => writeSlab(matrix, it.left, it.width)),
    );
    await Promise.all(all.flat());
  }

  /** A few at a time keep every thread busy. The tasks of all the tensors at once would grow with the model's depth. */
  async writeAll(
    encodings: readonly Encoding<Type>[],
    effort: Effort | 'plain',
    onWeights?: (count: number) => void,
  ): Promise<void> {
    const queue = new PQueue({ concurrency: 1 + this.sources.workers.count });
    await queue.addAll(encodings.map((it) => () => this.write(it, effort, { onWeights })));
  }

  /** Some rows of the source. */
  rowsOf(weight: Weight<Type>, top: number, count: number): Matrix {
    const [codec, width] = [this.sources.codecOf(weight.type), widthOf(weight)];
    const bytes = new Uint8Array(codec.bytesOf(count * width));
    readAt({ ...weight, position: weight.position + codec.bytesOf(top * width) }, bytes);
    return matrixOf(codec.decode(bytes), width);
  }

  /** What `write` has written. */
  read({ weight, type, output }: Encoding<Type>): Uint8Array {
    const bytes = new Uint8Array(this.bytesOf(weight, type));
    readAt(output, bytes);
    return bytes;
  }

  /** The same, to be run in the weight's place. */
  swapOf(encoding: Encoding<Type>): Swap {
    const codec = this.sources.codecOf(encoding.type);
    return { name: encoding.weight.name, type: codec.runsAs, read: () => codec.toRun(this.read(encoding)) };
  }

  /** For each trial, the squared error in the outputs of a sample of the rows. */
  sampleErrors(weight: Weight<Type>, trials: { type: Type; effort: Effort }[]): Promise<number[]> {
    const [height, matrix] = [heightOf(weight), matricesOf(weight) >> 1];
    const count = Math.max(MIN_SAMPLE_ROWS, Math.ceil(SAMPLE_WEIGHTS / widthOf(weight)));
    const all = Array.from({ length: height }, (_, row) => ({ first: matrix * height + row, count: 1 }));
    const task = { weight, rows: spread(all, count), guide: this.guideOf(weight, matrix), trials };
    return this.sources.workers.run('sample', task);
  }

  private guideOf(weight: Weight, matrix: number): Guide {
    const width = widthOf(weight);
    const feedback = this.sources.feedbackFor(weight.name, matrix);
    const last = feedback?.at(-1);
    if (last && last.left + last.width === width) return { feedback };
    // An embedding has no importance either.
    const sizes = this.sources.importance.importanceOf(weight.name, matrix);
    if (sizes?.length !== width) return {};
    const median = sizes.toSorted()[width >> 1] || 1;
    return { costs: sizes.map((size) => Math.min(size, COSTS.most * median) + COSTS.least * median) };
  }
}
