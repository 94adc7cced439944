import { expectedWaits } from '../../jobs/forecast.js';
import { Timing } from '../../jobs/timing.js';
import type { JobId } from '../../store/job.js';
import type { Services } from '../services.js';

/** How long each waiting job should wait. Nobody knows that during a pause. */
export function waitsOf(
  { queue, store, settings, fleet }: Services,
  timing = new Timing(store.recentJobs()),
): Map<JobId, number> {
  const standstill = queue.standstill();
  if (standstill?.kind === 'pause') return new Map();
  const moving = queue.open().filter((job) => !fleet?.isStranded(job));
  const waits = expectedWaits(moving, fleet?.lanes ?? settings.CONCURRENT_JOBS, timing, queue.activity);
  const delayMs = standstill ? standstill.until - Date.now() : 0;
  return new Map([...waits].map(([jobId, waitMs]) => [jobId, waitMs + delayMs]));
}
