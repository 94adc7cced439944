import { Counter, Gauge, Registry } from 'prom-client';
import type { JobQueue } from '../jobs/queue.js';
import { itemsOf } from '../pipeline/plan.js';
import { watchStages } from './stages.js';

/** Everything comes from what variants report to the queue, so it holds wherever they run. */
export function createMetrics(queue: JobQueue): Registry {
  const registry = new Registry();
  const registers = [registry];
  new Gauge({
    name: 'quantsmith_queue_jobs',
    help: 'Unfinished jobs.',
    registers,
    collect(): void {
      this.set(queue.open().length);
    },
  });
  new Gauge({
    name: 'quantsmith_queue_variants',
    help: 'Variants that are waiting or running.',
    labelNames: ['status'],
    registers,
    collect(): void {
      const variants = queue.open().flatMap((job) => itemsOf(job));
      for (const status of ['waiting', 'running'])
        this.set({ status }, variants.filter((it) => it.status === status).length);
    },
  });
  new Gauge({
    name: 'quantsmith_queue_paused',
    help: '1 while the queue is paused.',
    registers,
    collect(): void {
      this.set(queue.state.pause ? 1 : 0);
    },
  });

  const runs = new Counter({
    name: 'quantsmith_runs_total',
    help: 'Attempts at a variant, by how they ended.',
    labelNames: ['outcome'],
    registers,
  });
  const failures = new Counter({
    name: 'quantsmith_failures_total',
    help: 'Failed attempts at a variant, by code.',
    labelNames: ['code'],
    registers,
  });
  for (const outcome of ['published', 'failed', 'interrupted']) runs.inc({ outcome }, 0);
  queue.on('runEnded', (_key, outcome) => {
    runs.inc({ outcome: outcome.status });
    if (outcome.status === 'failed') failures.inc({ code: outcome.code });
  });
  watchStages(queue, registry);
  return registry;
}
