import { z } from 'zod';
import { measuredOf } from '../../formats/measurement.js';
import type { LiveVariant } from '../../jobs/activity.js';
import { remainingMs } from '../../jobs/forecast.js';
import { Timing } from '../../jobs/timing.js';
import { awaitsApproval } from '../../jobs/transitions.js';
import { itemsOf, labelOf } from '../../pipeline/plan.js';
import { type Item, type Job, type JobId, jobIdSchema } from '../../store/job.js';
import type { Actor } from '../actor.js';
import type { Services } from '../services.js';
import { textFor } from './admin-notes.js';
import { doingOf, statusOf, summaryOf } from './job-summary.js';
import { waitsOf } from './waits.js';

const itemSchema = z.object({
  label: z.string(),
  status: z.string(),
  price: z.int(),
  /** What a running one is doing, and where. Without workers it has no machine. */
  stage: z.string().optional(),
  doing: z.string().optional(),
  fraction: z.number().optional(),
  detail: z.string().optional(),
  remainingMs: z.number().optional(),
  machine: z.string().optional(),
  location: z.string().optional(),
  bytes: z.number().optional(),
  kl: z.number().optional(),
  error: z.object({ code: z.string(), message: z.string() }).optional(),
});

/** Of a private model it has no name, no link and no reasons, unless it is for an admin. */
export const jobDetailSchema = z.object({
  id: jobIdSchema,
  work: z.string(),
  modelId: z.string().optional(),
  memberId: z.string(),
  status: z.enum(['awaiting approval', 'waiting', 'running', 'finished', 'cancelled']),
  createdAt: z.int(),
  startedAt: z.int().optional(),
  finishedAt: z.int().optional(),
  /** Until it starts, and until it ends, where these can be told. */
  waitMs: z.number().optional(),
  remainingMs: z.number().optional(),
  items: z.array(itemSchema),
});
export type JobDetail = z.infer<typeof jobDetailSchema>;

/** Gives a function for any number of jobs, as the forecast covers them all. */
export function detailsFor(services: Services, viewer: Pick<Actor, 'isAdmin'>): (job: Job) => JobDetail {
  const { queue, store } = services;
  let timing: Timing | undefined;
  let waits: Map<JobId, number> | undefined;

  function itemOf(job: Job, item: Item): JobDetail['items'][number] {
    const [label, { error, result }] = [labelOf(item), item];
    const live = item.status === 'running' ? (queue.activity.of(job.id, label) ?? {}) : undefined;
    const { stage, progress }: Partial<LiveVariant> = live ?? {};
    const known = {
      ...{ label, status: statusOf(item), price: item.price },
      ...(live && {
        stage,
        doing: doingOf(stage),
        fraction: progress?.fraction,
        remainingMs: progress?.remainingMs,
        machine: item.worker,
      }),
    };
    if (job.source.private && !viewer.isAdmin) return known;
    return {
      ...{ ...known, detail: progress?.detail, location: result?.location, bytes: result?.bytes },
      kl: (measuredOf(result) ?? item.findings?.scores)?.kl,
      error: error && { code: error.code, message: textFor(viewer, error) },
    };
  }

  function timesOf(job: Job): Pick<JobDetail, 'waitMs' | 'remainingMs'> {
    if (job.finishedAt !== undefined) return {};
    timing ??= new Timing(store.recentJobs());
    waits ??= waitsOf(services, timing);
    const ms = job.startedAt === undefined ? Infinity : remainingMs(job, timing, queue.activity);
    return { waitMs: waits.get(job.id), remainingMs: Number.isFinite(ms) ? ms : undefined };
  }

  return (job) => {
    const { id, work, modelId, memberId, createdAt, startedAt, finishedAt } = summaryOf(job, {
      showsPrivate: viewer.isAdmin,
    });
    const items = itemsOf(job).map((it) => itemOf(job, it));
    return {
      id,
      work,
      modelId,
      memberId,
      status: stateOf(job),
      createdAt,
      startedAt,
      finishedAt,
      ...timesOf(job),
      items,
    };
  };
}

function stateOf(job: Job): JobDetail['status'] {
  if (job.finishedAt !== undefined) return job.cancelledBy === undefined ? 'finished' : 'cancelled';
  if (awaitsApproval(job)) return 'awaiting approval';
  return job.startedAt === undefined ? 'waiting' : 'running';
}
