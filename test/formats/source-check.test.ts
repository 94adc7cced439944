import { expect, test } from 'vitest';
import { judgeSource } from '../../src/formats/source-check/judge.js';

const ROW = [4, 1, 0, -2];
const reference = (rows, positions = rows.map((_, at) => ({ at, tokens: [] }))) => ({
  ...{ version: '5', texts: [['Hi']], inputs: [], positions, rows },
  tokenizations: [[[1, 7, 3]], [[1, 8, 3]]],
});

test.each([
  ['shifted logits', 'passed', { rows: [ROW, ROW, ROW].map((row) => row.map((it) => it + 9)) }],
  ["the tokens of the tokenizer's file", 'passed', { tokens: [[1, 8, 3]], rows: [ROW, ROW, ROW] }],
  ['one position where a router tipped', 'passed', { rows: [ROW, ROW.toReversed(), ROW] }],
  ['a BOS of its own accord', 'passed', { tokens: [[2, 1, 7, 3]], rows: [ROW, ROW, ROW] }],
  ['a missing BOS', 'failed', { tokens: [[7, 3]], rows: [ROW, ROW, ROW] }],
  ['other logits', 'failed', { rows: [ROW, [3, 2, 0, -2], [3, 2, 0, -2]] }],
  ['NaN', 'failed', { rows: [ROW, ROW, ROW].map((row) => row.map(() => NaN)) }],
  ['no rows', 'failed', { rows: [] }],
])('an engine that gives %s has %s', (_, status, outputs) => {
  expect(judgeSource(reference([ROW, ROW, ROW]), outputs).status).toBe(status);
});

test('a shift counts in a vector or a score', () => {
  const scores = { ...reference([[4], [1]]), positions: undefined };
  expect(
    [
      [[4], [1.01]],
      [[5], [2]],
    ].map((rows) => judgeSource(scores, { rows }).status),
  ).toEqual(['passed', 'failed']);
});
