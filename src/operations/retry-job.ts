import type { Job } from '../store/job.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

/** Queues, free, what a job did not finish. With `release`, that is what it withheld, which is then published. */
export async function retryJob(
  { queue }: Services,
  actor: Actor,
  { jobId, release }: { jobId: number; release?: boolean },
): Promise<Job> {
  requireAdmin(actor);
  return queue.retry(jobId, { release });
}
