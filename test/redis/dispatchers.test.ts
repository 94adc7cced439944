import { describe, expect, test } from 'vitest';
import { assignmentsOf } from '../../src/jobs/dispatch/assignments.js';
import { planOf } from '../helpers/plans.js';
import { scratchDir } from '../helpers/scratch.js';
import { ADMIN, CHANNEL, PUBLISHED, jobIn } from '../jobs/setup.js';
import { boot, failure, stage, until } from './setup.js';

describe.each([
  ['p-queue', undefined],
  ['BullMQ', { only: {} }],
])('through %s', (_, workers) => {
  test('jobs run in order, a bumped one first, and each is closed', async () => {
    const { submit, queue, run, runs, finished, closed } = await boot(workers);
    await submit('ann', '3');
    await run(1);
    await submit('bob', '4');
    await submit('cy', '5');
    await queue.bump(3);
    for (const number of [1, 2, 3]) (await run(number)).end(PUBLISHED);
    expect(await finished(2)).toEqual(['published']);
    expect(runs.map((it) => it.label)).toEqual(['3.00bpw', '5.00bpw', '4.00bpw']);
    await until(() => closed.length === 3);
    expect(closed).toEqual(Array(3).fill({ keep: false }));
  });

  test('progress and warnings arrive, and a cancel stops the run and refunds it', async () => {
    const { submit, queue, run, finished, accounts } = await boot(workers);
    await submit('ann', '4 5');
    const { emit } = await run(1);
    emit({ type: 'warning', text: 'Mind this.' });
    emit(stage('quantize', 0.5));
    await until(() => queue.activity.of(1, '4.00bpw')?.progress);
    expect(queue.activity.of(1, '4.00bpw')).toEqual({
      stage: 'quantize',
      progress: { fraction: 0.5 },
      warnings: ['Mind this.'],
    });
    await queue.cancel(1, ADMIN.id);
    expect(await finished(1)).toEqual(['cancelled', 'cancelled']);
    expect(await accounts.savedBalanceOf('ann')).toBe(100);
  });

  test('a pause lets the running variant finish and holds the next', async () => {
    const { submit, queue, store, run, runs, finished } = await boot(workers);
    await submit('ann', '4 5');
    const first = await run(1);
    await queue.setPause({ by: 'admin', at: 1 });
    first.end(PUBLISHED);
    await until(() => jobIn(store, 1).variants[0].status === 'published');
    await queue.change(() => {});
    expect([runs.length, jobIn(store, 1).variants[1].status]).toEqual([1, 'waiting']);
    await queue.setPause(null);
    (await run(2)).end(PUBLISHED);
    expect(await finished(1)).toEqual(['published', 'published']);
  });

  test('the next source is fetched during a conversion, and its variant starts during the upload', async () => {
    const { submit, run, prefetched, store } = await boot(workers);
    await submit('ann', '4');
    const first = await run(1);
    await submit('bob', '5');
    first.emit(stage('quantize'));
    expect(await until(() => prefetched[0])).toBe('5.00bpw');
    first.emit(stage('publish'));
    expect((await run(2)).label).toBe('5.00bpw');
    expect(jobIn(store, 1).finishedAt).toBeUndefined();
  });

  test('a passing failure is tried three times, and its files are kept', async () => {
    const { submit, run, finished, closed } = await boot(workers);
    await submit('ann', '4');
    for (const number of [1, 2, 3]) (await run(number)).end(failure('retry'));
    expect(await finished(1)).toEqual(['broken']);
    expect(await until(() => closed[0])).toEqual({ keep: true });
  });

  test('a fault of the only machine pauses the queue, and a resume tries it again', async () => {
    const { submit, queue, run, finished } = await boot(workers);
    await submit('ann', '4');
    (await run(1)).end(failure('pause'));
    expect((await until(() => queue.state.pause)).reason.summary).toBe('It broke.');
    await queue.setPause(null);
    (await run(2)).end(PUBLISHED);
    expect(await finished(1)).toEqual(['published']);
  });
});

test('a variant goes only to a worker that can make it, and one that none can holds up no other', async () => {
  const workers = {
    a: { format: 'gguf' },
    b: { architectures: ['Other'] },
    c: { diskBytes: 0 },
    d: { ramBytes: 0 },
    e: {},
  };
  const { submitSource, run, fleet, queue } = await boot(workers);
  await submitSource('3', { architecture: 'Unheard' });
  await submitSource('4', { architecture: 'Llama' });
  expect(await run(1)).toMatchObject({ worker: 'e', label: '4.00bpw' });
  expect(fleet.suitableFor(assignmentsOf(queue.state)[0]).map(({ name }) => name)).toEqual(['e']);
  expect(queue.open().filter((job) => fleet.isStranded(job))).toMatchObject([{ id: 1 }]);
});

test("one worker's broken engine moves the variant on, without a pause or a spent try", async () => {
  const { submit, run, store, queue, alerts } = await boot({ a: {}, b: {} });
  await submit('ann', '4');
  const first = await run(1);
  first.end(failure('pause'));
  expect((await run(2)).worker).not.toBe(first.worker);
  expect([queue.state.pause, jobIn(store, 1).variants[0].failedRuns]).toEqual([null, 0]);
  expect(alerts).toEqual([expect.stringContaining('It broke.')]);
});

test('a retry waits for the worker that kept the finished quant, although another is idle', async () => {
  const { submit, run, queue, finished } = await boot({ a: {}, b: {} });
  await submit('ann', '3');
  const failing = await run(1);
  await submit('bob', '4');
  const other = await run(2);
  failing.end(failure('give-up', { isMade: true }));
  await finished(1);
  await submit('cy', '5');
  const blocker = await run(3);
  await queue.retry(1);
  other.end(PUBLISHED);
  await finished(2);
  blocker.end(PUBLISHED);
  expect(await run(4)).toMatchObject({ worker: failing.worker, label: '3.00bpw' });
});

test('a retry of what was never made goes to another worker', async () => {
  const { submit, run, queue, finished } = await boot({ a: {}, b: {} });
  await submit('ann', '3');
  const failing = await run(1);
  failing.end(failure('give-up'));
  await finished(1);
  await queue.retry(1);
  expect((await run(2)).worker).not.toBe(failing.worker);
});

test('a variant waits for the GPU that it fits, unless none does', async () => {
  const gpu = (totalBytes) => ({ gpus: [{ name: 'GPU', totalBytes }] });
  const { queue, run } = await boot({ a: gpu(8), b: gpu(24) });
  const submit = (bpw, gpuBytes) => {
    const plan = planOf(bpw);
    for (const variant of plan.variants) variant.gpuBytes = gpuBytes;
    return queue.submit({ plan, memberId: 'ann', channel: CHANNEL });
  };
  await submit('3 4', 20);
  await submit('5', 80);
  const runs = [await run(1), await run(2)];
  expect(runs.map((it) => `${it.label} ${it.worker}`).sort()).toEqual(['3.00bpw b', '5.00bpw a']);
});

test('a source that one worker may not read is offered to each other one, once', async () => {
  const { submit, run, runs, finished } = await boot({ a: {}, b: {}, c: {} });
  await submit('ann', '4');
  for (const number of [1, 2, 3]) (await run(number)).end(failure('give-up', { code: 'model_gated' }));
  expect(await finished(1)).toEqual(['model_gated']);
  expect(runs.map((it) => it.worker).sort()).toEqual(['a', 'b', 'c']);
});

test('a full Hub account pauses the queue at once, and the quant waits with its worker', async () => {
  const { submit, run, queue, alerts } = await boot({ a: {}, b: {} });
  await submit('ann', '4');
  const first = await run(1);
  first.end(failure('pause', { code: 'hub_quota', isMade: true }));
  await until(() => queue.state.pause);
  await queue.setPause(null);
  expect([(await run(2)).worker, alerts]).toEqual([first.worker, []]);
});

test('a variant that a broken worker hands on waits out a pause', async () => {
  const { submit, run, queue, store } = await boot({ a: {}, b: {} });
  await submit('ann', '4');
  const first = await run(1);
  await queue.setPause({ by: 'admin', at: 1 });
  first.end(failure('pause'));
  await until(() => jobIn(store, 1).variants[0].failedOn);
  expect(assignmentsOf(queue.state)).toEqual([]);
});

test('a worker refuses a source that is a local folder', async () => {
  const { submitSource, finished, runs } = await boot({ a: {} });
  await submitSource('4', { folder: scratchDir() });
  expect(await finished(1)).toEqual(['invalid_order']);
  expect(runs).toEqual([]);
});
