import koffi from 'koffi';
import { expect, test } from 'vitest';
import { Scratch } from '../../src/llama/scratch.js';

test("it holds the factor of a 72B model's widest layer, aligned, and is used again for a smaller one", () => {
  const scratch = new Scratch();
  // Only the pages that are touched take memory.
  const factor = scratch.floats((29_568 + 8192) * 29_584);
  factor[factor.length - 1] = 1;
  expect(factor.byteLength).toBeGreaterThan(2 ** 32);
  expect(koffi.address(factor) % 64n).toBe(0n);
  expect(koffi.address(scratch.halves(8))).toBe(koffi.address(factor));
});
