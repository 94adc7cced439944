import fc from 'fast-check';
import { expect, test } from 'vitest';
import { dequantize, mlxCodecs, typeOfScheme } from '../../../src/formats/mlx/child/codec.js';
import { GROUP_SIZES, WIDTHS } from '../../../src/formats/mlx/schemes.js';
import { decodeFloats, encodeFloats } from '../../../src/model/floats.js';

const half = (...values) => encodeFloats(Float32Array.from(values), 'F16');

test('codes are one stream of bits with the lowest first, and a weight is its code times the scale plus the bias', () => {
  // At three bits, 1, 2, 7 and 0 begin as 000 111 010 001.
  const codes = Uint8Array.from({ length: 12 }, (_, at) => [0b1101_0001, 0b0000_0001][at] ?? 0);
  const weights = dequantize({ codes, scales: half(0.5), biases: half(-1) }, { bits: 3, group_size: 32 }, 'F16');
  expect([...decodeFloats(weights, 'F16').slice(0, 4)]).toEqual([-0.5, 0, 2.5, -1]);
});

test('every scheme gives back the codes that were packed', () => {
  const schemes = fc.record({ bits: fc.constantFrom(...WIDTHS), group_size: fc.constantFrom(...GROUP_SIZES) });
  const property = fc.property(schemes, fc.uint8Array({ minLength: 256, maxLength: 256 }), (scheme, bytes) => {
    const codec = mlxCodecs(undefined)(typeOfScheme(scheme, 'F16'));
    const codes = bytes.map((it) => it % 2 ** scheme.bits);
    // Each group has a bias of its own, so that no group can take another's.
    const scales = Float32Array.from({ length: 512 / scheme.group_size }, (_, at) => (at % 2 ? at : 2));
    const packed = codec.grid.pack({ codes, scales });
    expect(packed.length).toBe(codec.bytesOf(256));
    expect([...codec.decode(packed)]).toEqual(
      Array.from(codes, (it, at) => 2 * it + 2 * Math.floor(at / scheme.group_size) + 1),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('plain rounding keeps zero and the furthest weight, and misses no other by more than a step', () => {
  const group = fc.array(fc.integer({ min: -256, max: 256 }), { minLength: 31, maxLength: 31 });
  const property = fc.property(fc.constantFrom(...WIDTHS), group, (bits, others) => {
    const values = Float32Array.from([0, ...others], (it) => it / 256);
    const codec = mlxCodecs(undefined)(typeOfScheme({ bits, group_size: 32 }, 'F16'));
    const misses = codec.decode(codec.encode(values, 32)).map((it, at) => Math.abs(it - values[at]));
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const [furthest, step] = [high > -low ? high : low, (high - low) / (2 ** bits - 1)];
    expect(misses[values.indexOf(furthest)]).toBe(0);
    expect(misses[0]).toBeLessThan(2 ** -9);
    expect(Math.max(...misses)).toBeLessThan(step + 2 ** -9);
  });
  fc.assert(property, { seed: 1, numRuns: 200, examples: [[4, Array(31).fill(0)]] });
});

test('a group of equal weights keeps them', () => {
  const codec = mlxCodecs(undefined)(typeOfScheme({ bits: 4, group_size: 32 }, 'BF16'));
  const values = new Float32Array(32).fill(-0.75);
  expect(codec.decode(codec.encode(values, 32))).toEqual(values);
});
