import type { Job } from '../store/job.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

/** Moves a waiting job to the front. */
export async function bumpJob({ queue }: Services, actor: Actor, { jobId }: { jobId: number }): Promise<Job> {
  requireAdmin(actor);
  return queue.bump(jobId);
}
