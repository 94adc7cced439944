import type { Job } from '../store/job.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

/** Lets a job that waits for approval run, or cancels and refunds it. */
export async function decideJob(
  { queue }: Services,
  actor: Actor,
  { jobId, approves }: { jobId: number; approves: boolean },
): Promise<Job> {
  requireAdmin(actor);
  return approves ? queue.approve(jobId, actor.id) : queue.decline(jobId, actor.id);
}
