// What an operator's dashboard shows, read through BullMQ's own API.

import { expect, test, vi } from 'vitest';
import { ADMIN, PUBLISHED, jobIn } from '../jobs/setup.js';
import { boot, failure, stage, until } from './setup.js';

const eventually = (read) => expect.poll(read, { interval: 10, timeout: 15_000 });
const labelsOf = (jobs) => jobs.map((job) => job.data.order.recipe.label);
const lockOf = (client, job) => client.get(`quantsmith:variants:${job.id}:lock`);

test('a variant is active and locked until it ends, shows its progress, and completes with its result', async () => {
  const { submit, run, runs, dashboard, client, store, finished } = await boot({ a: {} }, { timeoutMs: 2000 });
  await submit('ann', '4');
  const { emit, end } = await run(1);
  const [job] = await dashboard.getActive();
  expect(job).toMatchObject({ name: `Job 1: ${jobIn(store, 1).source.id}, EXL3 4.00bpw`, processedBy: 'a' });

  emit(stage('quantize', 0.5));
  const progress = async () => (await dashboard.getJob(job.id)).progress;
  await eventually(progress).toMatchObject({ stage: 'quantize', progress: 50 });
  await client.set('two-locks-long', '', 'PX', 4000);
  await until(async () => !(await client.exists('two-locks-long')));
  emit(stage('publish'));
  await eventually(progress).toMatchObject({ stage: 'publish' });
  expect([await job.getState(), await lockOf(client, job)]).toEqual(['active', jobIn(store, 1).variants[0].attempt.id]);

  end(PUBLISHED);
  expect(await finished(1)).toEqual(['published']);
  expect(await dashboard.getCompleted()).toMatchObject([
    { id: job.id, returnvalue: { outcome: PUBLISHED }, stalledCounter: 0, opts: { removeOnComplete: { count: 500 } } },
  ]);
  expect([await lockOf(client, job), runs.length]).toEqual([null, 1]);
});

test('waiting variants are prioritized in their order, through a bump, a pause and a cancel', async () => {
  const { submit, run, queue, dashboard } = await boot({ a: {} });
  const waiting = async () => labelsOf(await dashboard.getPrioritized());
  await submit('ann', '3');
  await run(1);
  await submit('bob', '4 5');
  await submit('cy', '6');
  await eventually(waiting).toEqual(['4.00bpw', '5.00bpw', '6.00bpw']);
  await queue.setPause({ by: 'admin', at: 1 });
  await queue.bump(3);
  await eventually(waiting).toEqual(['6.00bpw', '4.00bpw', '5.00bpw']);
  expect((await dashboard.getPrioritized()).map((job) => job.priority)).toEqual([1, 2, 3]);
  await queue.cancel(2, ADMIN.id);
  await eventually(waiting).toEqual(['6.00bpw']);
  expect(labelsOf(await dashboard.getActive())).toEqual(['3.00bpw']);
});

test("a variant's tries are one job, which fails with the last reason", async () => {
  const { submit, run, dashboard, finished } = await boot({ a: {} });
  await submit('ann', '4');
  (await run(1)).end(failure('retry'));
  (await run(2)).end(failure('give-up', { summary: 'It broke again.' }));
  await finished(1);
  expect(await dashboard.getJobs()).toMatchObject([{ failedReason: 'It broke again.', attemptsMade: 2 }]);
  expect(await dashboard.getFailedCount()).toBe(1);
});

test('a running variant that is cancelled fails as cancelled', async () => {
  const { submit, run, queue, dashboard, finished } = await boot({ a: {} });
  await submit('ann', '4');
  const { signal } = await run(1);
  await queue.cancel(1, ADMIN.id);
  await finished(1);
  expect(signal.reason.kind).toBe('cancel');
  expect(await dashboard.getFailed()).toMatchObject([{ failedReason: 'Cancelled.' }]);
});

test("a silent worker's job stalls and goes to another, at the cost of a try", async () => {
  const { submit, run, dashboard, connections, store, finished } = await boot({ a: {}, b: {} }, { timeoutMs: 2000 });
  await submit('ann', '4');
  const first = await run(1);
  connections[first.worker].close();
  const second = await run(2);
  expect(second.worker).not.toBe(first.worker);
  expect(await dashboard.getActive()).toMatchObject([{ stalledCounter: 1, processedBy: second.worker }]);
  expect(jobIn(store, 1).variants[0].failedRuns).toBe(1);
  second.end(PUBLISHED);
  expect(await finished(1)).toEqual(['published']);
});

test('a commit waits while the job is locked by another, and goes on once the lock is back', async () => {
  const { submit, run, runs, dashboard, client } = await boot({ a: {} }, { timeoutMs: 2000 });
  await submit('ann', '4');
  const { beforeCommit, signal } = await run(1);
  const [job] = await dashboard.getActive();
  await client.set(`quantsmith:variants:${job.id}:lock`, 'another', 'PX', 1000);
  await beforeCommit();
  expect(await dashboard.getActive()).toMatchObject([{ stalledCounter: 1 }]);
  expect([signal.aborted, runs.length]).toEqual([false, 1]);
});

test('after Redis restarts empty the jobs are back, and no run is repeated', async () => {
  const { submit, run, runs, redis, dashboard, finished } = await boot({ a: {} });
  await submit('ann', '4 5');
  const first = await run(1);
  await redis.restartEmpty();
  await eventually(async () => labelsOf(await dashboard.getActive())).toEqual(['4.00bpw']);
  await eventually(async () => labelsOf(await dashboard.getPrioritized())).toEqual(['5.00bpw']);
  first.end(PUBLISHED);
  (await run(2)).end(PUBLISHED);
  expect(await finished(1)).toEqual(['published', 'published']);
  expect(runs.map((it) => it.label)).toEqual(['4.00bpw', '5.00bpw']);
});

test('the bot and the worker each log an outage once', async () => {
  const { redis, connections, fleet, warnings } = await boot({ a: {} }, { timeoutMs: 1000 });
  await until(() => fleet.isReachable);
  const failures = { a: 0, bot: 0 };
  for (const name of ['a', 'bot']) connections[name].client.on('error', () => failures[name]++);
  await redis.close();
  await until(() => failures.a > 3 && failures.bot > 3);
  expect(warnings.filter((it) => it.includes('Cannot reach Redis'))).toHaveLength(2);
  expect(fleet.isReachable).toBe(false);
});

test("an error of the dispatcher's is a warning, and is logged once however often it recurs", async () => {
  const { submit, run, queue, warnings } = await boot({ a: {} }, { timeoutMs: 2000 });
  const broken = vi.spyOn(queue, 'workKeys').mockImplementation(() => {
    throw new Error('It broke.');
  });
  await submit('ann', '4');
  await until(() => broken.mock.calls.length > 3);
  expect(warnings.filter((it) => it.includes('It broke.'))).toHaveLength(1);
  broken.mockRestore();
  await run(1);
});

test.each(['a', 'gone'])(
  'a variant that worker %s had before an upgrade is made, even on its last try',
  async (worker) => {
    async function beforeStart({ submit, queue }) {
      await submit('ann', '4');
      const stored = {
        status: 'running',
        failedRuns: 2,
        worker,
        failedOn: ['b'],
        attempt: { id: 'old', session: 'old' },
      };
      await queue.change((state) => void Object.assign(state.jobs[0].variants[0], stored, { runInFlight: true }));
    }
    const { run, finished } = await boot({ a: {} }, { timeoutMs: 2000, beforeStart });
    (await run(1)).end(PUBLISHED);
    expect(await finished(1)).toEqual(['published']);
  },
);
