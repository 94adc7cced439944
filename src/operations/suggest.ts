// What to offer someone who is still typing. An actor who could not go on gets nothing.
import { isUnfinished } from '../jobs/readmission.js';
import { awaitsApproval, isWithheld } from '../jobs/transitions.js';
import { itemsOf } from '../pipeline/plan.js';
import { type Job, isNumbered } from '../store/job.js';
import type { Actor } from './actor.js';
import { mayCancel } from './cancel-job.js';
import type { Services } from './services.js';
import { type JobSummary, summaryOf } from './shared/job-summary.js';
import { reposOf } from './shared/published-repo.js';

export type JobAction = 'cancel' | 'approve' | 'bump' | 'retry' | 'release';

export function suggestJobs(services: Services, actor: Actor, action: JobAction): JobSummary[] {
  const allowed = candidatesFor(action, services).filter((job) =>
    action === 'cancel' ? mayCancel(actor, job) : actor.isAdmin,
  );
  return allowed.map((job) => summaryOf(job, { showsPrivate: false }));
}

/** The repos that recent jobs have published to, newest first. */
export function suggestRepos({ store }: Services, actor: Actor): string[] {
  return actor.isAdmin ? [...new Set(store.recentJobs().reverse().flatMap(reposOf))] : [];
}

export function suggestModels({ models }: Services, actor: Actor, typed: string): Promise<string[]> {
  return models.find(typed, actor.id);
}

function candidatesFor(action: JobAction, { queue, store }: Services): Job[] {
  const open = queue.open().filter(isNumbered);
  if (action === 'cancel') return open.filter((job) => job.cancelledBy === undefined);
  if (action === 'approve') return open.filter(awaitsApproval);
  if (action === 'bump') return open.filter((job) => job.startedAt === undefined);
  const recent = store.recentJobs().reverse();
  if (action === 'release') return recent.filter((job) => itemsOf(job).some(isWithheld));
  const retried = new Set(recent.map((job) => job.retryOf));
  return recent.filter(
    (job) => job.finishedAt !== undefined && itemsOf(job).some(isUnfinished) && !retried.has(job.id),
  );
}
