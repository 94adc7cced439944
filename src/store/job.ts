// A job is a union by kind. Its items, which are variants or errands, are unions by status.
import { z } from 'zod';
import { findingsSchema } from '../pipeline/findings.js';
import {
  comparePlanSchema,
  plannedErrandSchema,
  plannedVariantSchema,
  quantizePlanSchema,
  refreshPlanSchema,
  trialPlanSchema,
} from '../pipeline/plan.js';
import { resultSchema } from '../publishing/result.js';
import { explanationSchema } from '../support/errors.js';

const time = z.int();

/** Lets code read a key that only some members of a union have, and get `undefined` from the others. */
type OneOf<Union, Keys extends PropertyKey = Union extends unknown ? keyof Union : never> = Union extends unknown
  ? Union & Partial<Record<Exclude<Keys, keyof Union>, undefined>>
  : never;

/** One hand-over of an item, to one process of a worker. */
const attemptSchema = z.object({ id: z.string(), session: z.string() });
export type Attempt = z.infer<typeof attemptSchema>;

const always = {
  price: z.int().nonnegative(),
  failedRuns: z.int().nonnegative(),
  /** The worker that has it, or had it last. */
  worker: z.string().optional(),
  /** Workers that could not do it, and get it again only if no other can. */
  failedOn: z.array(z.string()).optional(),
};
/** The member cancelled after the work on it had begun, so there is no refund. */
const forfeited = z.boolean().optional();

export const OPEN_STATE = {
  status: z.enum(['waiting', 'running']),
  /** Set while a run has not reported back. If it is set at start-up, the bot died. */
  runInFlight: z.boolean().optional(),
  /** Only this attempt's outcome counts. */
  attempt: attemptSchema.optional(),
  /** How often the bot has died since the item last got further, and how far it had got. */
  crashes: z.object({ count: z.int(), furthest: z.int() }).optional(),
  /** How many of its runs have met an outage of the Hub. */
  outages: z.int().optional(),
  /** It is made and its upload has begun, so its repo may exist. */
  isUploading: z.boolean().optional(),
  forfeited,
};
const failed = {
  status: z.literal('failed'),
  /** `repeats` is set where the same work would fail in the same way. */
  error: explanationSchema.extend({ code: z.string(), repeats: z.enum(['surely', 'perhaps']).optional() }),
};
const cancelled = { status: z.literal('cancelled'), forfeited };
const published = {
  status: z.literal('published'),
  result: resultSchema,
  publishedAt: time.optional(),
  quantizeMs: z.number().optional(),
  /** The model had a later commit by then. */
  hasSourceMoved: z.boolean().optional(),
  /** The variant's answer to the job's prompt. */
  reply: z.string().optional(),
};
const existing = { status: z.literal('existing'), result: resultSchema };
const done = { status: z.literal('done'), findings: findingsSchema };

type Shaped<Shape> = Shape extends z.ZodRawShape ? z.infer<z.ZodObject<Shape>> : never;
/** What an open item becomes. */
export type Ending = Shaped<typeof published | typeof existing | typeof done | typeof failed | typeof cancelled>;

const variant = plannedVariantSchema.omit({ result: true }).extend(always);
const variantUnion = z.discriminatedUnion('status', [
  variant.extend(OPEN_STATE),
  variant.extend(published),
  variant.extend(existing),
  variant.extend(failed),
  variant.extend(cancelled),
]);
const errand = plannedErrandSchema.extend(always);
const errandUnion = z.discriminatedUnion('status', [
  errand.extend(OPEN_STATE),
  errand.extend(done),
  errand.extend(failed),
  errand.extend(cancelled),
]);

export type Variant = OneOf<z.infer<typeof variantUnion>> & { findings?: undefined };
export type Errand = OneOf<z.infer<typeof errandUnion>> & { result?: undefined };
export type Item = Variant | Errand;
export type OpenItem = Item & { status: 'waiting' | 'running' };

const variants = z.array(variantUnion as z.ZodType<Variant, Variant>);
const errands = z.array(errandUnion as z.ZodType<Errand, Errand>);

/** `parentId` is set when the channel is a thread. */
export const channelSchema = z.object({ id: z.string(), parentId: z.string().optional(), takesThreads: z.boolean() });
export type Channel = z.infer<typeof channelSchema>;

/** Where the job is shown in Discord. Each id is saved as soon as it is known, so a restart carries on there. */
const displaySchema = z.object({
  /** The message from which the thread was started. */
  starterId: z.string().optional(),
  /** The thread, or the job's own channel where there can be none. */
  channelId: z.string().optional(),
  progressId: z.string().optional(),
  progressPostedAt: time.optional(),
  isApprovalAsked: z.boolean().optional(),
  announced: z.boolean().optional(),
});
export type Display = z.infer<typeof displaySchema>;

const common = {
  id: z.int().positive(),
  workKey: z.string().regex(/^[\w-]+$/),
  memberId: z.string(),
  /** Others who asked for the same thing, and are pinged too. */
  watcherIds: z.array(z.string()),
  /** Where the job was requested, if that was in Discord. */
  channel: channelSchema.optional(),
  display: displaySchema,
  /** Decides the job's position in the queue; see jobs/queue-order.ts. */
  turn: z.int(),
  /** Which of the concurrent lanes, and so which GPUs, it last ran on. */
  lane: z.int().optional(),
  retryOf: z.int().optional(),
  /** A watch ordered it, and no member has asked for all of it too, so it waits behind their jobs. */
  byWatch: z.boolean().optional(),
  /** Why it needs an admin's approval. It waits until `by` names the one who gave it. */
  approval: z.object({ reason: z.string(), by: z.string().optional() }).optional(),
  cancelledBy: z.string().optional(),
  cancelReason: z.string().optional(),
  createdAt: time,
  bumpedAt: time.optional(),
  startedAt: time.optional(),
  finishedAt: time.optional(),
};

/** A job's number. A trial has a name instead, unless one of the first releases gave it a number. */
export const jobIdSchema = z.union([common.id, z.string().regex(/^trial-[\da-f]{8}$/)]);
export type JobId = z.infer<typeof jobIdSchema>;

export const jobSchema = z.discriminatedUnion('kind', [
  /** `release` is set by /release: publish the variants even though they measure as ruined. */
  quantizePlanSchema.extend({ ...common, variants, release: z.boolean().optional() }),
  refreshPlanSchema.extend({ ...common, variants }),
  comparePlanSchema.extend({ ...common, errands }),
  trialPlanSchema.extend({ ...common, errands, id: jobIdSchema }),
]);
export type Job = z.infer<typeof jobSchema>;
export type QuantizeJob = Extract<Job, { kind: 'quantize' }>;
export type RefreshJob = Extract<Job, { kind: 'refresh' }>;
export type CompareJob = Extract<Job, { kind: 'compare' }>;
export type Trial = Extract<Job, { kind: 'trial' }>;
export type NumberedJob = QuantizeJob | RefreshJob | CompareJob;

/** A trial is no part of anyone's history. */
export function isNumbered(job: Job): job is NumberedJob {
  return job.kind !== 'trial';
}

export function variantsOf(job: Job): Variant[] {
  return job.kind === 'quantize' ? job.variants : [];
}

/** Such as `job 7`. */
export function nameOfJob(id: JobId): string {
  return typeof id === 'number' ? `job ${id}` : id;
}

/** The same, at the start of a sentence. */
export function titleOfJob(id: JobId): string {
  return nameOfJob(id).replace(/^./, (first) => first.toUpperCase());
}
