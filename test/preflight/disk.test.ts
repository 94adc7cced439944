import { expect, test } from 'vitest';
import { orderOf } from '../../src/pipeline/order.js';
import { tinyModelFiles } from '../helpers/models.js';
import { refusal } from '../model/refusals.js';
import { decide, snapshotOf } from './setup.js';

const snapshot = snapshotOf(tinyModelFiles());

test.each([
  ['4.25 4.5', 0],
  ['4 4.25', 0],
  ['4.25 5.25', 1],
  ['2.5 4.5', 2],
  ['4.25 8', 2],
])('optimized %s is admitted only with disk for its last variant and %i other neighbours', async (bpw, kept) => {
  const withDisk = (diskBytes) =>
    decide(snapshot, { bpw, profile: 'balanced', optimize: true, capacity: { diskBytes } });
  const plan = await withDisk(Infinity);
  const [first, last] = plan.variants;
  const reserved = orderOf({ ...plan, workKey: 'k' }, first).diskBytes;
  expect(reserved).toBe(last.diskBytes + kept * first.estimatedBytes);
  expect(await withDisk(reserved)).toEqual(plan);
  expect(await withDisk(reserved - 1)).toEqual(refusal('not_enough_disk', 'more disk space'));
});
