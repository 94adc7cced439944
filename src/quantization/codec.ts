import type { TensorType } from '../llama/ggml.js';

/** Turns rows of weights into the bytes of one type of a format, and back. The numerical code knows no more of a format. */
export interface Codec {
  /** The bytes that hold this many weights of a row. */
  bytesOf(weights: number): number;
  /** The format's own rounding, which a type with a grid can do without. `importance` weighs each column's error. */
  encode?(values: Float32Array, width: number, importance?: Float32Array): Uint8Array;
  decode(bytes: Uint8Array, into?: Float32Array): Float32Array;
  /** The type in which these weights are run, and their bytes in it. */
  runsAs: TensorType;
  toRun(bytes: Uint8Array): Uint8Array;
  /** Only for a type in which each weight has a code of its own. Its scales and codes are then chosen here. */
  grid?: Grid;
}

export type CodecOf<Type extends string = string> = (type: Type) => Codec;

/** A weight's value is its group's scale times the level of its code, plus the group's offset. */
export interface Grid {
  /** For each code, in rising order. They are consecutive whole numbers, or sixteen whole numbers within 255 of each other. */
  levels: readonly number[];
  /** A power of two, from 16 to 128 weights. */
  groupSize: number;
  /** The levels then start at zero. */
  hasOffsets: boolean;
  /**
   * Scales and offsets are whole numbers within these limits, times 16-bit floats that 256 weights share: one unit for
   * scales, and a negative one for offsets. Without limits, each is a 16-bit float itself.
   */
  units?: { fewest: number; most: number };
  /** Set where those floats are BF16, and not F16. */
  hasBrainFloats?: boolean;
  pack(rounded: Rounded): Uint8Array;
}

/** Rows on a grid, one after another. */
export interface Rounded {
  codes: Uint8Array;
  /** Each group's scale and its offset. */
  scales: Float32Array;
  /** For each 256 weights, the unit of their scales and that of their offsets. */
  units: Float32Array;
}
