import { expect, test } from 'vitest';
import { passagesOf } from '../../src/formats/gguf/child/evaluation/windows.js';
import { percentile, standardError } from '../../src/formats/statistics.js';
import { Distribution } from '../../src/llama/distribution.js';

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

const count = (length) => Array.from({ length }, (_, at) => at + 1);
const modelOf = (maxContext, ids, more = {}) => ({
  ...{ maxContext, prefix: [0], bosText: '', eosText: '' },
  tokenize: (text, options) => (options?.special ? [...text].map((it) => -it.charCodeAt(0)) : ids),
  ...more,
});

test("windows fit the model's context and the budget, and each opens with its BOS token", () => {
  const ids = count(100);
  const windowsOf = (maxTokens) => passagesOf(modelOf(20, ids), '', { maxTokens }).short.map((it) => it.ids);
  expect(windowsOf(45)).toEqual([ids.slice(0, 19), ids.slice(19, 38), ids.slice(38, 42)].map((it) => [0, ...it]));
  expect(windowsOf(8192).flat().filter(Boolean)).toEqual(ids);
});

test.each([
  [131_072, 8192, 20_000, 8192],
  [4096, 8192, 20_000, 4096],
  [131_072, 8192, 3000, 3001],
  [131_072, 8191, 20_000, undefined],
  [1024, 8192, 20_000, undefined],
])(
  'a context of %i, a budget of %i and %i tokens of text give a long window of %s',
  (context, maxTokens, length, expected) => {
    const { short, long } = passagesOf(modelOf(context, count(length)), '', { maxTokens, withLongWindow: true });
    expect(long?.ids.length).toBe(expected);
    expect(short.flatMap((it) => it.ids).length + (long ? long.ids.length - long.from : 0)).toBeLessThanOrEqual(
      maxTokens,
    );
  },
);

test.each([
  [
    "{% for m in messages %}<{{ m.role[0] }}{{ '|final|' if m.role == 'assistant' }}>{{ m.content[:0] if m.role == 'user' else m.content }}{% endfor %}",
    '<u><a|final|>',
  ],
  ["{{ strftime_now('%d %b') }}{% if add_generation_prompt %}A: {% endif %}", '01 Jan 2026A:'],
  ["{{ raise_exception('No') }}", undefined],
  ['x'.repeat(300), undefined],
])('the template %s frames each window with %j, and only the text is scored', (chatTemplate, lead) => {
  const { short, framing } = passagesOf(modelOf(512, count(900), { chatTemplate }), '', {
    maxTokens: 2000,
    inChat: true,
  });
  const prefix = lead === undefined ? [0] : [...lead].map((it) => -it.charCodeAt(0));
  expect(framing).toBe(lead === undefined ? 'plain' : 'chat');
  for (const { ids, from } of short) expect(ids.slice(0, from)).toEqual(prefix);
  expect(short.flatMap(({ ids, from }) => ids.slice(from))).toEqual(count(900));
});

test('the standard error is that of the means of equal windows, and the percentile is a value that occurs', () => {
  const windows = [1, 2, 3, 6].map((mean) => [mean - 1, mean, mean + 1]);
  expect(standardError(windows)).toBeCloseTo(Math.sqrt(14 / 3 / 4), 10);
  expect(standardError([windows.flat()])).toBe(standardError(windows));
  expect(percentile(count(1000).reverse(), 0.99)).toBe(990);
});
