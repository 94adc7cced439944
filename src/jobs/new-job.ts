import { randomBytes } from 'node:crypto';
import {
  type Plan,
  comparePlanSchema,
  plannedErrandSchema,
  quantizePlanSchema,
  refreshPlanSchema,
  trialPlanSchema,
} from '../pipeline/plan.js';
import type { Job, Variant } from '../store/job.js';
import type { QueueState } from '../store/schemas.js';
import { rulesOf } from './kinds.js';
import { frontTurn, nextTurn } from './queue-order.js';

interface Terms extends Pick<Job, 'memberId' | 'channel' | 'byWatch'> {
  /** The next free number. A trial does not take it. */
  jobId: number;
  expPerVariant: number;
}

/** A job for a plan. Parsing drops whatever else a plan brings, such as the state of the job that it retries. */
export function newJob(
  state: QueueState,
  plan: Plan,
  { jobId, expPerVariant, memberId, channel, byWatch }: Terms,
): Job {
  const prices = rulesOf(plan).pricesOf(plan, expPerVariant);
  const waiting = (at: number) => ({ status: 'waiting', price: prices[at] ?? 0, failedRuns: 0 }) as const;
  const common = {
    id: jobId,
    // A new data folder starts again at id 1, so the random suffix keeps it from finding an old job's work.
    workKey: `job-${jobId}-${randomBytes(3).toString('hex')}`,
    ...{ memberId, watcherIds: [], channel, byWatch, display: {} },
    turn: byWatch ? jobId : plan.kind === 'refresh' ? frontTurn(state.jobs) : nextTurn(state.jobs, memberId),
    createdAt: Date.now(),
  };
  if ('variants' in plan) {
    const { variants: planned, ...rest } = (plan.kind === 'refresh' ? refreshPlanSchema : quantizePlanSchema).parse(
      plan,
    );
    const variants = planned.map(({ result, ...it }, at): Variant =>
      result ? { ...it, ...waiting(at), status: 'existing', result } : { ...it, ...waiting(at) },
    );
    return { ...common, ...rest, variants };
  }
  const errands = plan.errands.map((it, at) => ({ ...plannedErrandSchema.parse(it), ...waiting(at) }));
  if (plan.kind === 'compare') return { ...common, ...comparePlanSchema.parse(plan), errands };
  const id = `trial-${randomBytes(4).toString('hex')}`;
  // A trial answers where it was asked for, and starts no thread.
  return { ...common, ...trialPlanSchema.parse(plan), errands, id, workKey: id, display: { channelId: channel?.id } };
}
