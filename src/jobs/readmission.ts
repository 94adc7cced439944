import { itemsOf } from '../pipeline/plan.js';
import { type Item, type Job, type NumberedJob, variantsOf } from '../store/job.js';
import type { QueueState } from '../store/schemas.js';
import { Refusal } from '../support/errors.js';
import { jobMaking } from './admission.js';
import { refuseBlocked } from './blocks.js';
import { newJob } from './new-job.js';
import { inOrder } from './queue-order.js';
import { isWithheld } from './transitions.js';

/** A retry is a new job, free, for what the old one did not finish. It shares the old job's work folder. */
export function readmit(
  state: QueueState,
  old: NumberedJob,
  jobId: number,
  { release }: { release?: boolean } = {},
): Job {
  if (old.finishedAt === undefined) throw new Refusal('job_not_finished', `Job ${old.id} has not finished yet.`);
  const isWanted = (item: Item): boolean => (release ? isWithheld(item) : isUnfinished(item));
  const plan =
    'variants' in old
      ? { ...old, variants: old.variants.filter(isWanted) }
      : { ...old, errands: old.errands.filter(isWanted) };
  const before = itemsOf(plan);
  if (before.length === 0) {
    const message = `Job ${old.id} ${release ? 'withheld none' : 'published all'} of its variants.`;
    throw new Refusal('nothing_to_retry', message);
  }
  refuseBlocked(state, plan);
  const duplicate =
    inOrder(state.jobs).find((job) => job.workKey === old.workKey) ??
    variantsOf(plan)
      .map((variant) => jobMaking(state, old, variant))
      .find(Boolean);
  if (duplicate) throw new Refusal('already_queued', `Job ${duplicate.id} is already making that.`);

  const job = newJob(state, plan, { ...old, jobId, expPerVariant: 0 });
  Object.assign(job, { workKey: old.workKey, retryOf: old.id, release, watcherIds: [...old.watcherIds] });
  for (const [at, item] of itemsOf(job).entries())
    Object.assign(item, { worker: before[at]?.worker, failedOn: before[at]?.failedOn });
  state.jobs.push(job);
  return job;
}

export function isUnfinished({ status }: Item): boolean {
  return status === 'failed' || status === 'cancelled';
}
