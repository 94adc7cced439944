import { expect, test } from 'vitest';
import { Disk } from '../../src/pipeline/disk.js';

const signal = new AbortController().signal;

/** Starts a variant whose one step runs until it is finished. */
function begin(disk, key, bytes, extra = {}) {
  const step = { state: 'new' };
  step.decided = new Promise((decide) => {
    const settings = {
      key,
      needs: async () => bytes,
      makeRoom: async () => {},
      onWait: () => decide('waiting'),
      signal,
      ...extra,
    };
    const work = () => new Promise((finish) => (Object.assign(step, { finish, state: 'running' }), decide('running')));
    const run = () => disk.reserve(settings).then((release) => work().finally(release));
    step.done = extra.optional ? run() : disk.occupied(run);
  });
  return step;
}

test('steps run side by side while they fit, and take turns when they do not', async () => {
  const disk = new Disk(async () => 100);
  const [a, b, sameAsA, c] = [begin(disk, 'a', 60), begin(disk, 'b', 40), begin(disk, 'a', 60), begin(disk, 'c', 30)];
  expect(await Promise.all([a, b, sameAsA, c].map((step) => step.decided))).toEqual([
    'running',
    'running',
    'running',
    'waiting',
  ]);
  b.finish();
  await expect.poll(() => c.state).toBe('running');
});

test('a download leaves room for the step after it', async () => {
  const disk = new Disk(async () => 100);
  const stop = new AbortController();
  const early = begin(disk, 'a', 60, { headroomBytes: 41, optional: true, signal: stop.signal });
  expect(await early.decided).toBe('waiting');
  stop.abort(new Error('cancelled'));
  await expect(early.done).rejects.toThrow('cancelled');
});

test('room is made before anything waits', async () => {
  let free = 10;
  const step = begin(new Disk(async () => free), 'a', 60, { makeRoom: async (bytes) => void (free += bytes) });
  expect(await step.decided).toBe('running');
  expect(free).toBe(60);
});

test('two steps never make room at the same time', async () => {
  let [free, making, most] = [10, 0, 0];
  async function makeRoom(bytes) {
    most = Math.max(most, ++making);
    await new Promise(setImmediate);
    [free, making] = [free + bytes, making - 1];
  }
  const disk = new Disk(async () => free);
  const steps = [begin(disk, 'a', 60, { makeRoom, optional: true }), begin(disk, 'a', 60, { makeRoom })];
  expect(await Promise.all(steps.map((step) => step.decided))).toEqual(['running', 'running']);
  expect(most).toBe(1);
});

test('a step that does not fit even alone pauses the queue instead of filling the disk', async () => {
  const step = begin(new Disk(async () => 1e9), 'a', 3e9);
  await expect(step.done).rejects.toMatchObject({
    code: 'disk_full',
    next: 'pause',
    message: expect.stringContaining('2.00 GB'),
  });
  expect(step.state).toBe('new');
});
