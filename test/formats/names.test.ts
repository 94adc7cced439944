import { expect, test } from 'vitest';
import { impliedFormat, recipesFor } from '../../src/formats/request.js';

function resultOf(bpw) {
  const format = impliedFormat({ bpw });
  return `${format} ${recipesFor({ bpw, format })
    .map(({ label }) => label)
    .join()}`;
}

test.each([
  ['mlx', 'mlx 4.00bpw'],
  ['MLX-6bit', 'mlx 6.00bpw'],
  ['fp8', 'vllm FP8'],
  ['FP8_DYNAMIC, w4a16', 'vllm FP8,W4A16'],
  ['gptq', 'vllm W4A16'],
  ['nvfp4', 'vllm NVFP4'],
])('%s leads to %s', (typed, expected) => expect(resultOf(typed)).toBe(expected));

test.each([
  ['awq', 'W4A16'],
  ['W8A8', 'FP8'],
  ['gptq-int8', 'W8A16'],
])('%s is refused, and %s is named as the nearest', (typed, nearest) => {
  expect(() => resultOf(typed)).toThrow(`Our nearest equal is ${nearest}`);
});
