import { Counter, Gauge, Histogram, type Registry, exponentialBuckets } from 'prom-client';
import type { JobQueue } from '../jobs/queue.js';
import { STAGES, stageNamed } from '../pipeline/pipeline.js';

interface RunningStage {
  stage: string;
  startedAt: number;
  movedBytes: number;
}

/** Follows each run from stage to stage: how long they take, how busy the engines are, and what is transferred. */
export function watchStages(queue: JobQueue, registry: Registry): void {
  const registers = [registry];
  const running = new Map<string, RunningStage>();
  const time = { countedAt: now(), total: 0, busy: 0 };

  const durations = new Histogram({
    name: 'quantsmith_stage_duration_seconds',
    help: 'How long runs spent in each stage.',
    labelNames: ['stage'],
    // From a second to 18 hours.
    buckets: exponentialBuckets(1, 4, 9),
    registers,
  });
  const bytes = new Counter({
    name: 'quantsmith_transferred_bytes_total',
    help: 'Bytes of models downloaded and published.',
    labelNames: ['stage'],
    registers,
  });
  const engineSeconds = new Counter({
    name: 'quantsmith_engine_busy_seconds_total',
    help: 'Time spent quantizing, verifying and measuring, summed over all lanes.',
    registers,
    collect: countTime,
  });
  new Gauge({
    name: 'quantsmith_engine_busy_ratio',
    help: 'The share of the time since the start in which an engine was at work.',
    registers,
    collect(): void {
      countTime();
      this.set(time.total && time.busy / time.total);
    },
  });

  /** Also runs at each scrape, so that a twelve-hour stage shows before it ends. */
  function countTime(): void {
    const elapsed = now() - time.countedAt;
    const engines = [...running.values()].filter(({ stage }) => stageNamed(stage)?.usesEngine).length;
    engineSeconds.inc(elapsed * engines);
    time.countedAt += elapsed;
    time.total += elapsed;
    if (engines > 0) time.busy += elapsed;
  }

  function leave(key: string): void {
    countTime();
    const left = running.get(key);
    if (left) durations.observe({ stage: left.stage }, now() - left.startedAt);
    running.delete(key);
  }

  for (const { name, transfer } of STAGES) if (transfer) bytes.inc({ stage: name }, 0);
  queue.on('runEnded', leave).on('runEvent', (key, event) => {
    if (event.type !== 'progress') return;
    const { stage, progress } = event;
    if (running.get(key)?.stage !== stage) leave(key);
    const current = running.get(key) ?? { stage, startedAt: now(), movedBytes: 0 };
    running.set(key, current);
    if (progress?.movedBytes === undefined) return;
    // A lower count belongs to a new transfer in the same stage.
    const counted = progress.movedBytes < current.movedBytes ? 0 : current.movedBytes;
    bytes.inc({ stage }, progress.movedBytes - counted);
    current.movedBytes = progress.movedBytes;
  });
}

/** In seconds. */
function now(): number {
  return performance.now() / 1000;
}
