import fc from 'fast-check';
import { expect, test } from 'vitest';
import { measureGroups } from '../../src/quantization/calibration/sensitivity.js';
import { spread } from '../../src/quantization/calibration/spread.js';
import { bestInTime, bestLayout, cheapestWithin, totalOf } from '../../src/quantization/layout/search.js';
import { sum } from '../../src/support/format.js';

const choicesOf = (weights, sensitivity) =>
  [2, 3, 4, 6, 8].map((bits) => ({ type: `Q${bits}`, bytes: weights * bits, kl: sensitivity / 4 ** bits }));

test('bytes go to the tensor where they buy most', () => {
  const chosen = cheapestWithin([choicesOf(1, 1), choicesOf(1, 256)], 8);
  expect(chosen.map(({ type }) => type)).toEqual(['Q2', 'Q6']);
  expect(cheapestWithin([choicesOf(1, 1), choicesOf(1, 256)], 3)).toBeUndefined();
});

test('a layout keeps to its budget, and leaves no room for another step', () => {
  const tensors = fc.array(fc.tuple(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 999 })), {
    minLength: 1,
  });
  const property = fc.property(tensors, fc.integer({ min: 200, max: 800 }), (list, hundredths) => {
    const options = list.map(([weights, sensitivity]) => choicesOf(weights, sensitivity));
    const budget = (sum(list.map(([weights]) => weights)) * hundredths) / 100;
    const chosen = cheapestWithin(options, budget);
    const left = budget - sum(chosen.map(({ bytes }) => bytes));
    expect(left).toBeGreaterThanOrEqual(0);
    const steps = options.flatMap((choices, at) => choices.map(({ bytes }) => bytes - chosen[at].bytes));
    expect(steps.filter((step) => step > 0 && step <= left)).toEqual([]);
  });
  fc.assert(property, { seed: 1 });
});

test('a large head gets its step even where small tensors would each gain more for a byte', () => {
  const head = [
    { type: 'low', bytes: 0, kl: 1 },
    { type: 'high', bytes: 100, kl: 0 },
  ];
  expect(bestLayout(head, [choicesOf(1, 1)], 102).head.type).toBe('high');
});

test('slow types go only where they buy most, as far as the time allows', () => {
  const head = [{ type: 'head', bytes: 0, kl: 0, time: 0 }];
  const body = [1, 8, 2, 4].map((sensitivity) => [
    { type: 'fast', bytes: 4, kl: sensitivity, time: 1 },
    { type: 'slow', bytes: 4, kl: sensitivity / 2, time: 2 },
  ]);
  const typesIn = (time) => bestInTime(head, body, { bytes: 16, time }).body.map(({ type }) => type);
  expect(typesIn(8)).toEqual(['slow', 'slow', 'slow', 'slow']);
  expect(typesIn(6)).toEqual(['fast', 'slow', 'fast', 'slow']);
  // Where no layout is fast enough, the fastest is taken, and its KL is still the true one.
  expect(totalOf(bestInTime(head, body, { bytes: 16, time: 1 }), 'kl')).toBe(15);
});

test('one sensitive layer is found within its band', async () => {
  const tensors = ['attn_q', 'attn_v', 'ffn_up', 'ffn_down'].flatMap((role) =>
    Array.from({ length: 32 }, (_, layer) => ({ name: `blk.${layer}.${role}.weight`, shape: [4, 4] })),
  );
  const klOf = (group) => sum(group.map(({ name }) => (name === 'blk.13.ffn_down.weight' ? 100 : 1)));
  const groups = await measureGroups(tensors, klOf, () => undefined);
  expect(groups).toContainEqual({ tensors: [expect.objectContaining({ name: 'blk.13.ffn_down.weight' })], kl: 100 });
  expect(groups.flatMap((it) => it.tensors)).toHaveLength(tensors.length);
});

test('a deeper model gets more probes, and none holds more than twelve layers', async () => {
  const tensors = Array.from({ length: 126 }, (_, layer) => ({ name: `blk.${layer}.ffn_down.weight`, shape: [4, 4] }));
  const sizes = [];
  await measureGroups(
    tensors,
    (group) => sizes.push(group.length),
    () => undefined,
  );
  expect(Math.max(...sizes)).toBe(12);
});

test('a spread has exactly as many items as were asked for, whatever their weights', () => {
  const property = fc.property(fc.array(fc.nat(1000), { maxLength: 60 }), fc.nat(40), (weights, count) => {
    expect(spread([...weights.keys()], count, (at) => weights[at])).toHaveLength(Math.min(count, weights.length));
  });
  fc.assert(property, { seed: 1 });
  expect(spread([0, 1, 2, 3, 4, 5, 6, 7, 8], 3)).toEqual([1, 4, 7]);
});
