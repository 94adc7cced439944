import { isOpen } from '../jobs/transitions.js';
import { itemsOf, labelOf } from '../pipeline/plan.js';
import { type Item, type Job, type JobId, titleOfJob } from '../store/job.js';
import { Refusal } from '../support/errors.js';
import { sum } from '../support/format.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';

/** How long the answer waits to see whether a commit that was under way has landed. */
const COMMIT_WAIT_MS = 10_000;

interface Input {
  jobId: JobId;
  /** The most EXP that the member has agreed to lose. */
  maxForfeit: number;
  /** Only an admin's is kept. */
  reason?: string;
}

export type Cancellation =
  | { status: 'needs consent'; forfeit: number }
  /** `uploads` are the items that were being published at that moment, as they stand now. */
  | { status: 'cancelled'; items: Item[]; uploads: Item[]; forfeit: number };

export async function cancelJob(
  { queue, store }: Services,
  actor: Actor,
  { jobId, maxForfeit, ...input }: Input,
): Promise<Cancellation> {
  if (!mayCancel(actor, queue.openJob(jobId)))
    throw new Refusal('not_your_job', `${titleOfJob(jobId)} is someone else's. Only they or an admin can cancel it.`);
  const reason = (actor.isAdmin && input.reason?.trim()) || undefined;
  const { job, forfeit } = await queue.cancel(jobId, actor.id, { maxForfeit, reason });
  if (job.cancelledBy === undefined) return { status: 'needs consent', forfeit };

  const uploading = itemsOf(job)
    .filter(({ isUploading }) => isUploading)
    .map(labelOf);
  const items = (): Item[] => itemsOf(store.recentJobs().find(({ id }) => id === jobId) ?? job);
  const uploads = (): Item[] => items().filter((it) => uploading.includes(labelOf(it)));
  await queue.until(() => !uploads().some(isOpen), COMMIT_WAIT_MS);
  const lost = sum(items().map(({ forfeited, price }) => (forfeited ? price : 0)));
  return { status: 'cancelled', items: items(), uploads: uploads(), forfeit: lost };
}

export function mayCancel({ id, isAdmin }: Actor, { memberId }: Job): boolean {
  return isAdmin || id === memberId;
}
