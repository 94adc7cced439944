import { type Algebra, matrixOf } from '../../llama/algebra.js';
import { Scratch } from '../../llama/scratch.js';
import { sum } from '../../support/format.js';
import {
  type Covariance,
  addCovariance,
  addProducts,
  covarianceLength,
  narrowed,
  transposed,
} from '../calibration/covariance.js';
import { sinkScales } from '../calibration/sinks.js';
import { BATCH_TOKENS } from '../needs.js';

/** Sums, for one site at a time, the covariance of the quant's inputs and their products with what the outputs lack. */
export class DriftSums {
  private readonly scratch = {
    ...{ sums: new Scratch(), drift: new Scratch(), inputs: new Scratch(), lacks: new Scratch() },
    ...{ inputColumns: new Scratch(), lackColumns: new Scratch() },
  };
  private covariance!: Covariance;
  private drift!: Float32Array;
  private batch!: { inputs: Uint16Array; lacks: Uint16Array; tokens: number };
  private outputs = 0;

  constructor(
    private readonly algebra: Algebra,
    private readonly windowTokens: number,
  ) {}

  /** `heights` are the rows of each of the site's weights. */
  begin(width: number, heights: readonly number[]): void {
    const { scratch } = this;
    const room = BATCH_TOKENS + this.windowTokens;
    this.outputs = sum(heights);
    this.covariance = { sums: scratch.sums.floats(covarianceLength(width)).fill(0), width, tokens: 0 };
    this.drift = scratch.drift.floats(this.outputs * width).fill(0);
    this.batch = {
      inputs: scratch.inputs.halves(room * width),
      lacks: scratch.lacks.halves(room * this.outputs),
      tokens: 0,
    };
  }

  /** Takes one window: for each token, its input and what all the site's outputs lack. */
  add(inputs: readonly Float32Array[], lacks: readonly Float32Array[]): void {
    const { batch, algebra } = this;
    // A sink's residual stream is huge, and so is its error there, even where its input is ordinary.
    const byLack = sinkScales(lacks);
    const scales = sinkScales(inputs).map((scale, at) => Math.min(scale, byLack[at]!));
    narrowed(inputs, scales, batch.inputs.subarray(batch.tokens * this.covariance.width), algebra);
    narrowed(lacks, scales, batch.lacks.subarray(batch.tokens * this.outputs), algebra);
    batch.tokens += inputs.length;
    if (batch.tokens >= BATCH_TOKENS) this.sumBatch();
  }

  /** The results are valid until the next site begins. */
  finish(): { covariance: Covariance; drift: Float32Array } {
    if (this.batch.tokens > 0) this.sumBatch();
    return { covariance: this.covariance, drift: this.drift };
  }

  private sumBatch(): void {
    const { batch, covariance, outputs, scratch, algebra } = this;
    const { width } = covariance;
    const inputs = transposed(matrixOf(batch.inputs.subarray(0, batch.tokens * width), width), scratch.inputColumns);
    addCovariance(covariance.sums, inputs, algebra);
    const lacks = transposed(matrixOf(batch.lacks.subarray(0, batch.tokens * outputs), outputs), scratch.lackColumns);
    addProducts(this.drift, inputs, lacks, algebra);
    covariance.tokens += batch.tokens;
    batch.tokens = 0;
  }
}
