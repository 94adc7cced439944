import { Failure } from '../support/errors.js';
import { sum } from '../support/format.js';

/** In a tensor that is not quantized, two copies of one model differ by a rounding to 16 bits at most. */
export const ROUNDING_TOLERANCE = 0.005;

/** For a quant that cannot be compared with the source. */
export function otherModel(why: string): Failure {
  return new Failure('other_model', `It is not a quant of this model, as ${why}. Compare it with its own source.`);
}

/** How far `values` are from `original`, as a share of its size. */
export function relativeError(original: Float32Array, values: Float32Array): number {
  let [error, size] = [0, 0];
  for (const [at, value] of original.entries()) {
    error += (value - (values[at] ?? NaN)) ** 2;
    size += value ** 2;
  }
  return error === 0 ? 0 : Math.sqrt(error / size);
}

export function centred(values: number[]): number[] {
  const mean = sum(values) / values.length;
  return values.map((it) => it - mean);
}
