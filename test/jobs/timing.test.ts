import { expect, test } from 'vitest';
import { Timing } from '../../src/jobs/timing.js';
import { recipeOf } from '../helpers/plans.js';

const job = (billions, minutes, recipe = recipeOf()) => ({
  kind: 'quantize',
  source: { parameters: billions * 1e9 },
  variants: [{ recipe, quantizeMs: minutes && minutes * 60_000 }],
});

test('there is no time estimate until a variant of that format was made in one go', () => {
  const timing = new Timing([job(8, undefined), job(8, 5, recipeOf('4', { format: 'gguf' }))]);
  expect(timing.predictMs(recipeOf(), 8e9)).toBeUndefined();
});

test('time scales from the most similar models, and one slow run does not sway it', () => {
  const timing = new Timing([job(0.1, 10), job(8, 40), job(8, 400), job(4, 20), job(200, 9000)]);
  expect(timing.predictMs(recipeOf(), 16e9)).toBe(80 * 60_000);
});
