import { once } from 'node:events';
import { mkdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { LocalDispatcher } from '../../src/jobs/dispatch/local.js';
import { JobRunner } from '../../src/jobs/runner.js';
import { MAX_CRASHES } from '../../src/jobs/transitions.js';
import { silentLog } from '../helpers/scratch.js';
import { ADMIN, PUBLISHED, jobIn, openQueue } from './setup.js';

/** A runner whose runs end when the test says so. Closing its store and booting again is a crash. */
async function boot({ dir, lanes = 1, close = async () => {} } = {}) {
  const parts = await openQueue(dir);
  const runs = [];
  const run = (order, { signal, emit }) =>
    new Promise((end) => {
      runs.push({ label: order.recipe.label, emit, end });
      signal.onabort = () => end({ status: 'interrupted', kind: signal.reason.kind });
    });
  const createDispatcher = (listener) => new LocalDispatcher({ run, close }, Array(lanes).fill([]), listener);
  const runner = new JobRunner({ queue: parts.queue, log: silentLog, createDispatcher });
  await runner.start();
  return {
    ...{ ...parts, runner, runs },
    started: (count) => vi.waitUntil(() => runs[count - 1], { interval: 2, timeout: 10_000 }),
    /** Lets what has been set going reach the disk. */
    settled: () => parts.queue.change(() => {}).then(() => parts.queue.change(() => {})),
    crash: (options) => parts.store.close().then(() => boot({ dir: parts.dir, lanes, ...options })),
  };
}

const at = (fraction) => ({ type: 'progress', stage: 'quantize', progress: { fraction } });

test('a job that gets further between power cuts outlasts any number of them', async () => {
  let bot = await boot();
  await bot.submit('ann', '4');
  for (let cut = 1; cut <= 2 * MAX_CRASHES; cut++) {
    (await bot.started(1)).emit(at(cut / 20));
    bot = await bot.crash();
  }
  expect(jobIn(bot.store, 1).finishedAt).toBeUndefined();
});

test('a job that always dies at the same place is failed and refunded, and the one beside it is not', async () => {
  let bot = await boot({ lanes: 2 });
  await bot.submit('ann', '4 5');
  await bot.submit('bob', '6');
  const company = [];
  while (jobIn(bot.store, 1).finishedAt === undefined && company.length < 20) {
    (await bot.started(1)).emit(at(0.5));
    await bot.settled();
    company.push(bot.runs.length);
    bot = await bot.crash();
  }
  expect(company.slice(-3)).toEqual([1, 1, 1]);
  expect(jobIn(bot.store, 1).variants.map(({ error }) => error.code)).toEqual(['keeps_crashing', 'keeps_crashing']);
  expect(bot.accounts.balanceOf('ann')).toBe(100);
  (await bot.started(1)).end(PUBLISHED);
  await once(bot.queue, 'change');
  expect(jobIn(bot.store, 2).variants[0].status).toBe('published');
});

test('clean restarts are not crashes', async () => {
  let bot = await boot();
  await bot.submit('ann', '4');
  for (let restart = 0; restart <= MAX_CRASHES; restart++) {
    await bot.started(1);
    await bot.runner.stop('shutdown');
    bot = await bot.crash();
  }
  expect(jobIn(bot.store, 1).variants[0].status).toBe('running');
});

test('a job that waits to be taken up again can be cancelled', async () => {
  let bot = await boot({ lanes: 2 });
  await bot.submit('ann', '4');
  await bot.submit('bob', '5');
  await bot.started(2);
  bot = await bot.crash({ lanes: 1 });
  expect((await bot.queue.cancel(2, ADMIN.id)).job.finishedAt).toBeDefined();
  expect(bot.accounts.balanceOf('bob')).toBe(100);
});

test('a retry waits until the folder that it takes over has been cleared', async () => {
  let cleared;
  const bot = await boot({ close: () => new Promise((resolve) => (cleared = resolve)) });
  await bot.submit('ann', '4');
  await bot.started(1);
  await bot.queue.cancel(1, ADMIN.id);
  await once(bot.queue, 'change');
  await bot.queue.retry(1);
  await bot.settled();
  expect(bot.runs).toHaveLength(1);
  cleared();
  await bot.started(2);
});

test("a restart leaves alone the folder of a paused retry, though the old job's result is unannounced", async () => {
  const bot = await boot();
  await bot.queue.setPause({ at: 1 });
  await bot.queue.cancel((await bot.submit('ann', '4')).id, ADMIN.id);
  await bot.queue.retry(1);
  const close = vi.fn();
  await (await bot.crash({ close })).runner.stop('shutdown');
  expect(close).not.toHaveBeenCalled();
});

test('an outcome that meets a full disk is held, the admins are told, and it is saved later', async () => {
  const bot = await boot();
  await bot.submit('ann', '4');
  const run = await bot.started(1);
  await symlink('/dev/full', join(bot.dir, 'queue.json.tmp'));
  run.end(PUBLISHED);
  expect(await once(bot.queue, 'alert')).toEqual([expect.stringContaining('The disk is full')]);
  await bot.runner.stop('shutdown');
  expect(jobIn(bot.store, 1).variants[0].status).toBe('published');
});

test('a queue that cannot be saved does not hold up a shutdown', async () => {
  const bot = await boot();
  await bot.submit('ann', '4');
  await bot.started(1);
  await mkdir(join(bot.dir, 'queue.json.tmp'));
  await bot.runner.stop('shutdown');
  expect(jobIn(bot.store, 1).variants[0].status).toBe('running');
});
