import { refreshQuants } from '../operations/refresh-quants.js';
import type { Services } from '../operations/services.js';
import { type Job, type JobId, variantsOf } from '../store/job.js';
import { messageOf } from '../support/errors.js';
import { venueOf } from './act.js';

/** A job that waited while its model was corrected publishes the earlier small files, so a refresh follows it. */
export function followLateJobs(services: Services): void {
  const { queue, log } = services;
  let finished = new Set<JobId>();
  queue.on('change', () => {
    const jobs = queue.state.jobs.filter(({ finishedAt }) => finishedAt !== undefined);
    for (const job of jobs.filter(({ id }) => !finished.has(id)))
      refreshAfter(job, services).catch((error: unknown) =>
        log.warn(`Could not refresh ${job.source.id} after job ${job.id}: ${messageOf(error)}`),
      );
    finished = new Set(jobs.map(({ id }) => id));
  });
}

async function refreshAfter(job: Job, services: Services): Promise<void> {
  const { source, memberId } = job;
  if (source.pinned || source.hasOtherBase || !variantsOf(job).some((it) => it.hasSourceMoved)) return;
  const input = {
    url: source.id,
    base: source.base?.id,
    venue: venueOf(job),
    isInPlaceOnly: true,
    isPublicOnly: !source.private,
  };
  await refreshQuants(services, { id: memberId, isAdmin: true, isWatch: job.byWatch, roleIds: [] }, input);
}
