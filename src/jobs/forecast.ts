import { isTry } from '../pipeline/errand.js';
import type { Job } from '../store/schemas.js';
import { sum } from '../support/format.js';
import type { Activity } from './activity.js';
import type { Timing } from './timing.js';
import { awaitsApproval, isOpen } from './transitions.js';

/** How long each waiting job should wait for a lane. A job behind work of unknown length gets no figure. */
export function expectedWaits(
  jobs: readonly Job[],
  lanes: number,
  timing: Timing,
  activity: Activity,
): Map<number, number> {
  const waits = new Map<number, number>();
  const idle = (): number[] => Array.from({ length: Math.max(1, lanes) }, () => 0);
  const [onGpus, onCpu] = [idle(), idle()];
  for (const job of jobs.filter((it) => !awaitsApproval(it) && !isTry(it))) {
    const busyMs = job.onCpu ? onCpu : onGpus;
    const waitMs = busyMs.sort((a, b) => a - b).shift() ?? 0;
    if (job.startedAt === undefined && waitMs < Infinity) waits.set(job.id, waitMs);
    busyMs.push(waitMs + remainingMs(job, timing, activity));
  }
  return waits;
}

/** How many of the open jobs, which are in order, come before this one on the same lanes. */
export function jobsAheadOf(job: Job, open: readonly Job[]): number {
  if (isTry(job)) return 0;
  const inLine = open.filter(
    (it) => it.id === job.id || (!awaitsApproval(it) && !isTry(it) && !it.onCpu === !job.onCpu),
  );
  return Math.max(
    0,
    inLine.findIndex((it) => it.id === job.id),
  );
}

function remainingMs({ id, source, variants }: Job, timing: Timing, activity: Activity): number {
  const remaining = variants.filter(isOpen).map(({ recipe, roughMs, errand }) => {
    if (errand) return Infinity;
    const { stage = 'download', progress } = activity.of(id, recipe.label) ?? {};
    const wholeMs = timing.predictMs(recipe, source.parameters) ?? roughMs ?? Infinity;
    if (stage === 'download') return (progress?.remainingMs ?? 0) + wholeMs;
    if (stage !== 'quantize') return progress?.remainingMs ?? 0;
    return progress?.remainingMs ?? wholeMs * Math.max(0.01, 1 - (progress?.fraction ?? 0));
  });
  return sum(remaining);
}
