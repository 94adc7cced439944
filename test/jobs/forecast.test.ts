import { expect, test } from 'vitest';
import { Activity } from '../../src/jobs/activity.js';
import { expectedWaits } from '../../src/jobs/forecast.js';
import { Timing } from '../../src/jobs/timing.js';
import { recipeOf } from '../helpers/plans.js';

const job = (id, bitrates, extra = {}) => ({
  id,
  kind: 'quantize',
  source: { parameters: 8e9 },
  variants: bitrates.map((bpw) => ({ recipe: recipeOf(bpw), status: 'waiting', quantizeMs: 100 })),
  ...extra,
});
const jobs = [job(1, ['4', '5'], { startedAt: 1 }), job(2, ['4']), job(3, ['4'])];
const activity = new Activity();
activity.record(1, '4.00bpw', { type: 'progress', stage: 'quantize', progress: { fraction: 0.5, remainingMs: 30 } });

test("a job's wait is the work ahead of it on the first lane to come free", () => {
  const timing = new Timing([job(0, ['4'])]);
  expect([...expectedWaits(jobs, 1, timing, activity)]).toEqual([
    [2, 130],
    [3, 230],
  ]);
  expect([...expectedWaits(jobs, 2, timing, activity)]).toEqual([
    [2, 0],
    [3, 100],
  ]);
});

test('behind work of unknown length there is no figure', () => {
  expect([...expectedWaits(jobs, 2, new Timing([]), activity)]).toEqual([[2, 0]]);
});

test.each([
  ['prepare', undefined, 100],
  ['calibrate', { fraction: 0 }, 100],
  ['calibrate', { fraction: 0.5, remainingMs: 7000 }, 7050],
  ['measure', { fraction: 0.2 }, 20],
  ['publish', { fraction: 0.5, remainingMs: 3 }, 3],
])('a variant at the stage %s with the progress %o has %i ms of its 100 left', (stage, progress, waitMs) => {
  const running = new Activity();
  running.record(1, '4.00bpw', { type: 'progress', stage, progress });
  const line = [job(1, ['4'], { startedAt: 1 }), job(2, ['4'])];
  expect(expectedWaits(line, 1, new Timing([job(0, ['4'])]), running).get(2)).toBe(waitMs);
  if (stage !== 'publish') expect(expectedWaits(line, 1, new Timing([]), running).has(2)).toBe(false);
});
