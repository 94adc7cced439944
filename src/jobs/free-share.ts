// Free work goes ahead of paid work, within a share: between two paid items, one trial for each of a few members.
import type { Job } from '../store/job.js';
import type { QueueState } from '../store/schemas.js';
import { rulesOf } from './kinds.js';

const TRIALS_BETWEEN_PAID_ITEMS = 8;

export function isWithinFreeShare({ recentTrials = [] }: Readonly<QueueState>, job: Job): boolean {
  if (job.startedAt !== undefined) return true;
  const rivals = recentTrials.filter(({ onCpu }) => onCpu === Boolean(job.onCpu));
  return rivals.length < TRIALS_BETWEEN_PAID_ITEMS && !rivals.some(({ memberId }) => memberId === job.memberId);
}

/** Called as one of a job's items starts, and before the job counts as started. */
export function countFreeShare(state: QueueState, job: Job): void {
  const [{ recentTrials = [] }, onCpu] = [state, Boolean(job.onCpu)];
  if (!rulesOf(job).isInteractive) state.recentTrials = recentTrials.filter((it) => it.onCpu !== onCpu);
  else if (job.startedAt === undefined && isWithinFreeShare(state, job))
    state.recentTrials = [...recentTrials, { memberId: job.memberId, onCpu }];
}
