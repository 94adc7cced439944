import { z } from 'zod';
import { planSchema, plannedVariantSchema } from '../pipeline/plan.js';

export const FORMAT_VERSION = 1;
const version = z.literal(FORMAT_VERSION);
const time = z.int();

/** One hand-over of a variant, to one process of a worker. */
const attemptSchema = z.object({ id: z.string(), session: z.string() });
export type Attempt = z.infer<typeof attemptSchema>;

const variantSchema = plannedVariantSchema.extend({
  status: z.enum(['waiting', 'running', 'published', 'existing', 'failed', 'cancelled']),
  /** What was charged for it. */
  price: z.int().nonnegative(),
  /** Runs that ended in a failure. */
  tries: z.int().nonnegative(),
  /** A run has begun and has not reported back. Found at start-up, it means that the bot died. */
  attended: z.boolean().optional(),
  /** The worker that has it, or had it last. */
  worker: z.string().optional(),
  /** Workers that could not make it, and get it again only if no other can. */
  failedOn: z.array(z.string()).optional(),
  /** Only this attempt's outcome counts. */
  attempt: attemptSchema.optional(),
  /** Once the bot has died under it: how often since it last got further, and how far that was. */
  crashes: z.object({ count: z.int(), furthest: z.int() }).optional(),
  /** Its member cancelled while it was being quantized, so its charge stays. */
  forfeited: z.boolean().optional(),
  error: z.object({ code: z.string(), message: z.string() }).optional(),
  quantizeMs: z.number().optional(),
  /** Its answer to the job's prompt. */
  reply: z.string().optional(),
});
export type Variant = z.infer<typeof variantSchema>;

/** Where the job is shown in Discord. Each id is saved as soon as it is known, so a restart carries on there. */
const displaySchema = z.object({
  /** The message that the thread hangs from. */
  starterId: z.string().optional(),
  /** The thread, or the job's own channel where there can be none. */
  channelId: z.string().optional(),
  progressId: z.string().optional(),
  progressPostedAt: time.optional(),
  announced: z.boolean().optional(),
});
export type Display = z.infer<typeof displaySchema>;

export const jobSchema = planSchema.extend({
  id: z.int().positive(),
  workKey: z.string().regex(/^[\w-]+$/),
  memberId: z.string(),
  /** Others who asked for the same thing, and are pinged too. */
  watcherIds: z.array(z.string()),
  /** Where it was asked for. `parentId` is set when that is itself a thread. */
  channel: z.object({ id: z.string(), parentId: z.string().optional(), takesThreads: z.boolean() }),
  display: displaySchema,
  variants: z.array(variantSchema),
  /** Its place in the order; see jobs/order.ts. */
  turn: z.int(),
  /** Which of the concurrent lanes, and so which GPUs, it last ran on. */
  lane: z.int().optional(),
  retryOf: z.int().optional(),
  /** An admin wants its variants published although they measure as ruined. */
  release: z.boolean().optional(),
  cancelledBy: z.string().optional(),
  createdAt: time,
  bumpedAt: time.optional(),
  startedAt: time.optional(),
  finishedAt: time.optional(),
});
export type Job = z.infer<typeof jobSchema>;

/** `amount` is the change to the balance. An id is entered once, so repeating a step changes nothing. */
const entry = { id: z.string(), memberId: z.string(), amount: z.int(), at: time };
const entrySchema = z.discriminatedUnion('kind', [
  z.object({ ...entry, kind: z.enum(['charge', 'refund']), jobId: z.int(), label: z.string() }),
  z.object({ ...entry, kind: z.literal('grant'), by: z.string(), reason: z.string(), ranked: z.boolean() }),
]);
export type Entry = z.infer<typeof entrySchema>;

const records = { jobs: z.array(jobSchema), ledger: z.array(entrySchema) };

export const queueSchema = z.object({
  version,
  /** `by` is the admin; a pause that the bot decided on has a `reason` instead, and the admins are told of it. */
  pause: z
    .object({ by: z.string().optional(), reason: z.string().optional(), at: time, isTold: z.boolean().optional() })
    .nullable(),
  /** How many jobs and entries have moved to the archive, by which a lost part of it shows. */
  archived: z.int().optional(),
  ...records,
});
export type QueueState = z.infer<typeof queueSchema>;

/** Compiled, like the members' schema, since every start checks all of both. */
export const archiveSchema = z.compile(z.object({ version, ...records }));
export type ArchiveState = z.infer<typeof archiveSchema>;

/** One row a member, as an array: a hundred thousand of them are written at once. */
const memberRow = z.tuple([z.string(), z.int(), z.int(), z.int()]);
export type MemberRow = [id: string, startingBalance: number, chatExp: number, chatExpToday: number];

export const membersSchema = z.compile(
  z.object({
    version,
    /** The UTC date that `chatExpToday` belongs to. */
    day: z.string(),
    members: z.array(memberRow),
  }),
);
export type MembersState = z.infer<typeof membersSchema>;
