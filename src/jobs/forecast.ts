import { stageNamed } from '../pipeline/pipeline.js';
import { itemsOf } from '../pipeline/plan.js';
import type { Job, JobId } from '../store/job.js';
import { sum } from '../support/format.js';
import type { Activity } from './activity.js';
import { rulesOf } from './kinds.js';
import type { Timing } from './timing.js';
import { awaitsApproval, isOpen } from './transitions.js';

/** How long each waiting job should wait for a lane. A job behind work of unknown length gets no figure. */
export function expectedWaits(
  jobs: readonly Job[],
  lanes: number,
  timing: Timing,
  activity: Activity,
): Map<JobId, number> {
  const waits = new Map<JobId, number>();
  const idle = (): number[] => Array.from({ length: Math.max(1, lanes) }, () => 0);
  const [onGpus, onCpu] = [idle(), idle()];
  for (const job of jobs.filter((it) => !awaitsApproval(it) && !rulesOf(it).isInteractive)) {
    const busyMs = job.onCpu ? onCpu : onGpus;
    const waitMs = busyMs.sort((a, b) => a - b).shift() ?? 0;
    if (job.startedAt === undefined && waitMs < Infinity) waits.set(job.id, waitMs);
    busyMs.push(waitMs + remainingMs(job, timing, activity));
  }
  return waits;
}

/** How many of the open jobs, which are in order, come before this one on the same lanes. */
export function jobsAheadOf(job: Job, open: readonly Job[]): number {
  if (rulesOf(job).isInteractive) return 0;
  const inLine = open.filter(
    (it) => it.id === job.id || (!awaitsApproval(it) && !rulesOf(it).isInteractive && !it.onCpu === !job.onCpu),
  );
  return Math.max(
    0,
    inLine.findIndex((it) => it.id === job.id),
  );
}

/** It is infinite where nothing says how long the work takes. */
export function remainingMs(job: Job, timing: Timing, activity: Activity): number {
  const remaining = itemsOf(job)
    .filter(isOpen)
    .map((item) => {
      if (!('recipe' in item)) return Infinity;
      // A refresh is two transfers, which no forecast counts.
      if (job.kind === 'refresh') return 0;
      const { stage, progress } = activity.of(job.id, item.recipe.label) ?? {};
      const wholeMs = timing.predictMs(item.recipe, job.source.parameters) ?? item.roughMs ?? Infinity;
      if (stage === undefined) return wholeMs;
      const { own = 0, later = 0 } = stageNamed(stage)?.timeShare ?? {};
      const msOf = (share: number): number => share && share * wholeMs;
      return (progress?.remainingMs ?? msOf(own * Math.max(0.01, 1 - (progress?.fraction ?? 0)))) + msOf(later);
    });
  return sum(remaining);
}
