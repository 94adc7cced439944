import { expect, test } from 'vitest';
import { followSteps } from '../../../src/formats/gguf/steps.js';

function following(steps) {
  const [seen, clock] = [[], { ms: 0 }];
  const { onMessage, onLine } = followSteps(
    (progress) => seen.push(progress),
    () => clock.ms,
  );
  onMessage({ event: 'plan', steps });
  function stepAt(ms, step, done, total) {
    clock.ms = ms;
    onMessage({ event: 'step', step, done, total });
    return seen.at(-1);
  }
  return { stepAt, onLine, seen };
}

const STEPS = [
  { step: 'stock', ms: 1 },
  { step: 'layout', ms: 8 },
  { step: 'check', ms: 1 },
];

test('each step takes its share of the time, the pace gives the time left, and the bar never rests at 100%', () => {
  const { stepAt, onLine, seen } = following(STEPS);
  expect(stepAt(0, 'stock', 0, 1)).toEqual({ fraction: 0, detail: 'stock mix' });
  stepAt(6000, 'stock', 0, 1);
  onLine('[  50/ 100] blk.3.attn_q.weight');
  expect(seen.at(-1).fraction).toBeCloseTo(0.05, 2);

  const half = stepAt(60_000, 'layout', 84, 168);
  expect(half.detail).toBe('measured layout, tensor 84/168');
  expect(half.fraction).toBeCloseTo(0.5, 1);
  expect(half.remainingMs / 60_000).toBeCloseTo(1, 1);
  expect(stepAt(120_000, 'check', 10, 10).fraction).toBeLessThan(0.995);
});

test('the replayed log of an adopted process does not count towards the pace', () => {
  const { stepAt } = following(STEPS);
  stepAt(0, 'stock', 0, 1);
  expect(stepAt(5, 'layout', 4, 8).remainingMs).toBeUndefined();
  expect(stepAt(10_000, 'layout', 5, 8).remainingMs / 40_000).toBeCloseTo(1, 1);
});
