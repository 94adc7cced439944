import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { onTestFinished, vi } from 'vitest';
import { startRedis } from '../../scripts/sandbox/redis.js';
import { LocalDispatcher } from '../../src/jobs/dispatch/local.js';
import { JobRunner } from '../../src/jobs/runner.js';
import { Connection } from '../../src/jobs/dispatch/redis/connection.js';
import { Fleet } from '../../src/jobs/dispatch/redis/fleet.js';
import { RedisDispatcher } from '../../src/jobs/dispatch/redis/redis-dispatcher.js';
import { Worker } from '../../src/worker/worker.js';
import { planOf } from '../helpers/plans.js';
import { scratchDir } from '../helpers/scratch.js';
import { CHANNEL, jobIn, openQueue } from '../jobs/setup.js';

export const until = (check) => vi.waitUntil(check, { interval: 5, timeout: 15_000 });
export const failure = (next, facts = {}) => ({
  status: 'failed',
  code: 'broken',
  summary: 'It broke.',
  next,
  ...facts,
});
export const stage = (stage, fraction = 0) => ({ type: 'progress', stage, progress: { fraction } });
const equipmentOf = ({ format = 'exl3', architectures = ['Llama'], ...rest }) => ({
  ...{ quantsmith: '1', gpus: [], ramBytes: 1e9, diskBytes: 1e9, lanes: 1, ...rest },
  engines: [{ format, version: '1', converter: { version: '1', architectures } }],
});

/** A queue whose runs end when the test says so. With `workers`, they run on those, by name. */
export async function boot(workers, { timeoutMs = 5000, beforeStart } = {}) {
  const parts = await openQueue();
  const { queue } = parts;
  const seen = { runs: [], prefetched: [], closed: [], alerts: [], warnings: [] };
  const log = { info: () => {}, warn: (text) => seen.warnings.push(text) };
  const remote = { connections: {} };
  const pipelineOn = (worker) => ({
    run: (order, { signal, emit, beforeCommit }) =>
      new Promise((end) => {
        seen.runs.push({ worker, label: order.recipe.label, emit, end, signal, beforeCommit });
        signal.onabort = () => end({ status: 'interrupted', kind: signal.reason.kind });
      }),
    prefetch: (order) => seen.prefetched.push(order.recipe.label),
    close: async (_, { keep }) => void seen.closed.push({ keep }),
  });
  const fleet = new Fleet();
  let createDispatcher = (listener) => new LocalDispatcher(pipelineOn(), [[]], listener, { overlap: true });
  if (workers) {
    const redis = await startRedis(scratchDir());
    onTestFinished(() => redis.close());
    const client = new Redis(redis.url).on('error', () => {});
    onTestFinished(() => client.disconnect());
    const dashboard = new Queue('variants', { connection: client, prefix: 'quantsmith' }).on('error', () => {});
    Object.assign(remote, { redis, client, dashboard });
    const connect = (name) => (remote.connections[name] = new Connection(redis.url, timeoutMs, log));
    for (const [name, traits] of Object.entries(workers)) {
      const equipment = () => equipmentOf(traits);
      const pipeline = pipelineOn(name);
      const worker = new Worker({
        name,
        connection: connect(name),
        pipeline,
        lanes: [[]],
        overlap: true,
        equipment,
        log,
      });
      onTestFinished(() => worker.leave());
      await worker.start();
    }
    queue.on('alert', (text) => text.startsWith('The queue is paused') || seen.alerts.push(text));
    createDispatcher = (listener) => new RedisDispatcher({ connection: connect('bot'), fleet, queue, listener, log });
  }
  const runner = new JobRunner({ queue, log, createDispatcher });
  onTestFinished(() => runner.stop('shutdown'));
  await beforeStart?.(parts);
  await runner.start();
  return {
    ...{ ...parts, ...seen, ...remote, fleet },
    run: (number) => until(() => seen.runs[number - 1]),
    submitSource: (bpw, source) => queue.submit({ plan: planOf(bpw, source), memberId: 'ann', channel: CHANNEL }),
    async finished(id) {
      await until(() => jobIn(parts.store, id).finishedAt);
      return jobIn(parts.store, id).variants.map((it) => it.error?.code ?? it.status);
    },
  };
}
