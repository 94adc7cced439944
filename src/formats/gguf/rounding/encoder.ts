import { elementCount } from '../../../model/safetensors.js';
import type { Imatrix } from '../calibration/imatrix.js';
import { spread } from '../calibration/spread.js';
import { type TensorType, bitsPerWeightOf, rowBytes } from '../ggml.js';
import { type Algebra, matrixOf, partOf } from '../llama/algebra.js';
import { type Slab, type StoredTensor, type WeightFile, slabsOf, widthOf } from '../weight-file.js';
import type { FeedbackFor } from './feedback-files.js';
import { reround } from './reround.js';

export interface EncoderParts {
  source: WeightFile;
  importance: ReadonlyMap<string, Float32Array>;
  /** Weighs errors in place of the importance, for the weights that it has. */
  typical: Imatrix;
  /** Set where the recipe asks for re-rounding. */
  feedbackFor: FeedbackFor | undefined;
  algebra: Algebra;
}

/** The ratio of two types' errors is nearly the same in every row, so this many weights give it. */
const SAMPLE_WEIGHTS = 2 ** 13;
const MIN_SAMPLE_ROWS = 4;

export type Encoder = Pick<TensorEncoder, 'rerounds' | 'slabs' | 'sampleError'>;

/** Quantizes one tensor of the source, to any type. */
export class TensorEncoder {
  private readonly width: number;
  private readonly segments: ReturnType<FeedbackFor>;

  constructor(
    private readonly tensor: StoredTensor,
    private readonly parts: EncoderParts,
  ) {
    this.width = widthOf(tensor);
    this.segments = parts.feedbackFor?.(tensor.name, this.width);
  }

  /** Whether the result differs from llama.cpp's own for the same type. */
  rerounds(type: TensorType): boolean {
    return this.segments !== undefined && bitsPerWeightOf(type) < 8;
  }

  async *slabs(type: TensorType): AsyncGenerator<Uint8Array> {
    for (const slab of slabsOf(this.tensor)) {
      if (type === this.tensor.type) yield this.parts.source.read(this.tensor, slab);
      else if (this.rerounds(type)) yield (await this.rerounded(type, this.read(slab), slab.matrix)).bytes;
      else yield await this.parts.algebra.encode(type, this.read(slab), this.width, this.importanceOf(slab.matrix));
    }
  }

  /** The squared error in the outputs of a sample of the rows. `plain` leaves out re-rounding. */
  async sampleError(type: TensorType, { plain = false } = {}): Promise<number> {
    if (type === this.tensor.type) return 0;
    const { width, tensor, parts } = this;
    const height = tensor.shape.at(-2) ?? 1;
    const matrix = Math.floor(elementCount(tensor) / width / height / 2);
    const count = Math.max(MIN_SAMPLE_ROWS, Math.ceil(SAMPLE_WEIGHTS / width));
    const rows = spread(
      Array.from({ length: height }, (_, row) => matrix * height + row),
      count,
    );
    const values = new Float32Array(rows.length * width);
    for (const [at, firstRow] of rows.entries()) values.set(this.read({ firstRow, rows: 1 }), at * width);
    const importance = this.importanceOf(matrix);
    const typical = parts.typical.importanceOf(tensor.name);
    const weights = typical?.length === width ? typical : importance;
    if (this.rerounds(type) && !plain) {
      const { columnErrors } = await this.rerounded(type, values, matrix);
      return columnErrors.reduce((sum, error, column) => sum + error * (weights[column] ?? 0), 0);
    }
    const rounded = parts.algebra.decode(type, await parts.algebra.encode(type, values, width, importance));
    return values.reduce((sum, value, at) => sum + (value - (rounded[at] ?? 0)) ** 2 * (weights[at % width] ?? 0), 0);
  }

  private read(rows: Omit<Slab, 'matrix'>): Float32Array {
    return this.parts.algebra.decode(this.tensor.type, this.parts.source.read(this.tensor, rows));
  }

  private importanceOf(matrix: number): Float32Array {
    const { width } = this;
    const all = this.parts.importance.get(this.tensor.name);
    return all?.subarray(matrix * width, (matrix + 1) * width) ?? new Float32Array(width).fill(1);
  }

  private async rerounded(type: TensorType, values: Float32Array, matrix: number): ReturnType<typeof reround> {
    const [weights, importance] = [matrixOf(values, this.width), this.importanceOf(matrix)];
    const whole = {
      bytes: new Uint8Array(weights.rows * rowBytes(type, this.width)),
      columnErrors: new Float64Array(this.width),
    };
    for (const segment of this.segments ?? []) {
      const { left, width } = segment;
      const [part, partImportance] = [
        partOf(weights, 0, weights.rows, left, width),
        importance.subarray(left, left + width),
      ];
      const { bytes, columnErrors } = await reround(part, type, segment, partImportance, this.parts.algebra);
      const size = rowBytes(type, width);
      for (let row = 0; row < weights.rows; row++)
        whole.bytes.set(bytes.subarray(row * size, (row + 1) * size), rowBytes(type, row * this.width + left));
      whole.columnErrors.set(columnErrors, left);
    }
    return whole;
  }
}
