import { noSuchJob } from '../jobs/queue.js';
import type { JobId } from '../store/job.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type JobDetail, detailsFor } from './shared/job-detail.js';

/** Anyone may see any job. */
export async function showJob(services: Services, actor: Actor, { jobId }: { jobId: JobId }): Promise<JobDetail> {
  const [job] = await services.store.readJobs([jobId]);
  if (!job) throw noSuchJob(jobId);
  return detailsFor(services, actor)(job);
}
