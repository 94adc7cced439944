import { TENSOR_TYPES, type TensorType } from '../ggml.js';

/**
 * Some bits of every weight's code in a block, from the byte `offset` on. Each run of `span` weights takes the next
 * `bits` of the same `span` bytes, until those are full.
 */
type Plane = [offset: number, bits: number, span: number];

/** The types whose weights each have a code of their own, low bits first. The other I-quants code several together. */
const PLANES: Partial<Record<TensorType, Plane[]>> = {
  Q2_K: [[16, 2, 32]],
  Q3_K: [
    [32, 2, 32],
    [0, 1, 32],
  ],
  Q4_K: [[16, 4, 32]],
  Q5_K: [
    [48, 4, 32],
    [16, 1, 32],
  ],
  Q6_K: [
    [0, 4, 64],
    [128, 2, 32],
  ],
  Q4_0: [[2, 4, 16]],
  Q4_1: [[4, 4, 16]],
  Q5_0: [
    [6, 4, 16],
    [2, 1, 1],
  ],
  Q5_1: [
    [8, 4, 16],
    [4, 1, 1],
  ],
  IQ4_NL: [[2, 4, 16]],
  IQ4_XS: [[8, 4, 16]],
};

/** The uneven levels of the two IQ4 types, counted from the lowest. */
const IQ4_LEVELS = [0, 23, 44, 62, 78, 92, 105, 117, 128, 140, 152, 165, 180, 196, 216, 240];

export interface Codes {
  /** Each code's value, from 0 for the first to 1 for the last. */
  levels: Float32Array;
  /** The nearest code for each of equal steps from 0 to 1. */
  nearest: Uint8Array;
  /** Gives every weight in these blocks the first or the last code, and leaves their scales. */
  fill(blocks: Uint8Array, code: 'first' | 'last'): void;
  write(blocks: Uint8Array, codes: Uint8Array): void;
}

export function codesOf(type: TensorType): Codes | undefined {
  const planes = PLANES[type];
  if (!planes) return undefined;
  const { block, bytes } = TENSOR_TYPES[type];
  const count = planes.reduce((product, [, bits]) => product << bits, 1);
  const whole = type.startsWith('IQ4') ? IQ4_LEVELS : Array.from({ length: count }, (_, code) => code);
  const top = whole.at(-1) ?? 1;
  const distanceTo = (half: number) => (level: number) => Math.abs(level - (half + 0.5) / 2);

  function fill(blocks: Uint8Array, code: 'first' | 'last'): void {
    for (const [offset, bits] of planes ?? []) {
      for (let at = offset; at < blocks.length; at += bytes)
        blocks.fill(code === 'first' ? 0 : 0xff, at, at + (block * bits) / 8);
    }
  }
  return {
    levels: Float32Array.from(whole, (level) => level / top),
    nearest: Uint8Array.from({ length: 2 * top }, (_, half) => {
      const distances = whole.map(distanceTo(half));
      return distances.indexOf(Math.min(...distances));
    }),
    fill,
    write(blocks, codes) {
      fill(blocks, 'first');
      let low = 0;
      for (const [offset, bits, span] of planes) {
        const perByte = 8 / bits;
        const places = Int32Array.from(
          { length: block },
          (_, at) => offset + span * Math.floor(at / span / perByte) + (at % span),
        );
        const shifts = Int32Array.from({ length: block }, (_, at) => bits * (Math.floor(at / span) % perByte));
        for (let start = 0, from = 0; start < blocks.length; start += bytes) {
          for (let at = 0; at < block; at++) {
            const place = start + (places[at] ?? 0);
            blocks[place] =
              (blocks[place] ?? 0) | ((((codes[from++] ?? 0) >> low) & ((1 << bits) - 1)) << (shifts[at] ?? 0));
          }
        }
        low += bits;
      }
    },
  };
}
