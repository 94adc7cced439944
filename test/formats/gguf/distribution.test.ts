import { expect, test } from 'vitest';
import { Distribution } from '../../../src/formats/gguf/evaluation/distribution.js';
import { windowsOf } from '../../../src/formats/gguf/evaluation/windows.js';

function compare(source, variant, next) {
  const [written, read] = [new Distribution(source.length), new Distribution(source.length)];
  expect(written.set(Float32Array.from(source), next)).toBe(true);
  read.bytes.set(written.bytes);
  return read.compare(Float32Array.from(variant), next);
}

function logSoftmax(logits) {
  const logSum = Math.log(logits.reduce((total, it) => total + Math.exp(it), 0));
  return logits.map((it) => it - logSum);
}

test('KL runs from the source to the variant, whatever is added to their logits', () => {
  const source = [0.75, 0.25].map((it) => Math.log(it) + 900);
  const variant = [0.1, 0.9].map((it) => Math.log(it) - 7);
  expect(compare(source, variant, 1)).toEqual({
    kl: expect.closeTo(0.75 * Math.log(0.75 / 0.1) + 0.25 * Math.log(0.25 / 0.9), 3),
    loss: expect.closeTo(-Math.log(0.9), 4),
    sourceLoss: expect.closeTo(-Math.log(0.25), 4),
    agrees: false,
  });
});

test.each([0.01, 3])('over 256k tokens with noise of %f, the stored form keeps KL within a thousandth', (noise) => {
  const source = Array.from({ length: 256_000 }, (_, at) => Math.fround(30 * Math.sin(at) ** 3));
  const variant = source.map((it, at) => Math.fround(it + noise * Math.cos(at * at)));
  const [p, q] = [source, variant].map(logSoftmax);
  const exact = p.reduce((total, it, at) => total + Math.exp(it) * (it - q[at]), 0);
  expect(Math.abs(compare(source, variant, 0).kl / exact - 1)).toBeLessThan(0.001);
});

test.each([NaN, Infinity, -Infinity])('one logit of %f spoils the position', (bad) => {
  expect(compare([1, 2, 3], [1, bad, 3], 0)).toMatchObject({ kl: NaN, loss: NaN });
  expect(new Distribution(3).set(Float32Array.of(1, bad, 3), 0)).toBe(false);
});

test("windows fit the model's context and the budget, and each opens with its BOS token", () => {
  const ids = Array.from({ length: 100 }, (_, at) => at + 1);
  const model = { maxContext: 20, prefix: [0], tokenize: () => ids };
  expect(windowsOf(model, '', 45)).toEqual(
    [ids.slice(0, 19), ids.slice(19, 38), ids.slice(38, 42)].map((it) => [0, ...it]),
  );
  expect(windowsOf(model, '', 8192).flat().filter(Boolean)).toEqual(ids);
});
