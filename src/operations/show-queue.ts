import type { Standstill } from '../jobs/standstill.js';
import { awaitsApproval } from '../jobs/transitions.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type JobDetail, detailsFor } from './shared/job-detail.js';
import { type JobSummary, activityOf, summaryOf } from './shared/job-summary.js';
import { waitsOf } from './shared/waits.js';
import { type FleetSummary, fleetSummaryOf } from './shared/worker-summary.js';

export interface QueueOverview {
  /** In queue order. */
  jobs: (JobSummary & { activity: string | undefined; awaitsApproval: boolean; waitMs: number | undefined })[];
  standstill: Standstill | undefined;
  fleet: FleetSummary | undefined;
}

/** The same for everyone. */
export function showQueue(services: Services): QueueOverview {
  const [{ queue }, waits] = [services, waitsOf(services)];
  const jobs = queue.open().map((job) => ({
    ...summaryOf(job, { showsPrivate: false }),
    activity: activityOf(job, queue.activity),
    awaitsApproval: awaitsApproval(job),
    waitMs: waits.get(job.id),
  }));
  return { jobs, standstill: queue.standstill(), fleet: fleetSummaryOf(services) };
}

/** The same with each item's progress, and for an admin with the names of private models. */
export function showQueueInDetail(
  services: Services,
  viewer: Pick<Actor, 'isAdmin'>,
): Omit<QueueOverview, 'jobs'> & { jobs: JobDetail[] } {
  const { queue } = services;
  const jobs = queue.open().map(detailsFor(services, viewer));
  return { jobs, standstill: queue.standstill(), fleet: fleetSummaryOf(services) };
}
