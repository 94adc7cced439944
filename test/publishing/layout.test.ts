import { expect, test } from 'vitest';
import { layoutText } from '../../src/publishing/card/layout.js';

const heldOut = { measuredKl: 0.09, measuredKlError: 0.01, stockKl: 0.1, stockKlError: 0.01 };
const textOf = (more) =>
  layoutText([
    { name: 'Q3_K_M', layout: { kind: 'measured', heldOut, tensors: { 'output.weight': 'Q6_K' }, ...more } },
  ]);

test('a difference is judged by its paired error, where the manifest has one', () => {
  expect(textOf({})).toContain('within the error');
  expect(textOf({ heldOut: { ...heldOut, differenceError: 0.003 } })).not.toContain('within the error');
});

test('a card says so only where a file will run markedly slower than the stock one', () => {
  expect(textOf({ relativeSpeed: 0.81 })).toContain('about 20% more slowly');
  expect(textOf({ relativeSpeed: 0.95 })).not.toContain('slowly');
});
