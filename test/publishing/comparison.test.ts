import { expect, test } from 'vitest';
import { ggufsIn } from '../../src/formats/gguf/foreign.js';
import { standingsOf } from '../../src/publishing/comparison.js';

const scored = (name, bytes, kl, digest = 'a') => ({
  name,
  bytes,
  scores: { text: { name: 'text', digest }, tokens: 100, kl, klError: 0.01 },
});

test.each([
  [1000, 0.05, 'theirs is better than our Q4'],
  [800, 0.105, 'theirs is better than our Q4'],
  [1005, 0.2, 'Our Q4 is better than theirs'],
  [1005, 0.09, 'are tied'],
  [1300, 0.05, 'None of ours has the size'],
])('at %d bytes and a KL of %d: %s', (bytes, kl, verdict) => {
  const { verdicts } = standingsOf('a/b', [scored('theirs', bytes, kl)], [scored('Q4', 1000, 0.1)]);
  expect(verdicts).toEqual([expect.stringContaining(verdict)]);
});

test('ours that were measured on another text are left out', () => {
  const { ours, verdicts, chart } = standingsOf(
    'a/b',
    [{ ...scored('bob/X-GGUF Q4_K_M', 9, 1), label: 'Q4_K_M' }],
    [scored('Q4', 9, 0.1, 'b')],
  );
  expect([ours, verdicts, chart.points.map(({ label }) => label)]).toEqual([[], [], ['Q4_K_M']]);
});

test('shards make one quant, and a projector or a matrix none', async () => {
  const names =
    'M.Q8_0-00002-of-00002 M.Q8_0-00001-of-00002 M-UD-Q2_K_XL M-Q4_0-imatrix model mmproj-M-f16 M-imatrix-0a1b imatrix';
  const found = await ggufsIn({ files: names.split(' ').map((name) => ({ path: `${name}.gguf` })) });
  expect(found.map(({ label, files }) => `${label} ${files.length}`)).toEqual([
    'Q4_0-imatrix 1',
    'UD-Q2_K_XL 1',
    'Q8_0 2',
    'model 1',
  ]);
});
