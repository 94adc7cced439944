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
  price: z.int().nonnegative(),
  /** How many runs have failed. */
  tries: z.int().nonnegative(),
  /** Set while a run has not reported back. If it is set at start-up, the bot died. */
  attended: z.boolean().optional(),
  /** The worker that has it, or had it last. */
  worker: z.string().optional(),
  /** Workers that could not make it, and get it again only if no other can. */
  failedOn: z.array(z.string()).optional(),
  /** Only this attempt's outcome counts. */
  attempt: attemptSchema.optional(),
  /** How often the bot has died since the variant last got further, and how far it had got. */
  crashes: z.object({ count: z.int(), furthest: z.int() }).optional(),
  /** The member cancelled during quantizing, so there is no refund. */
  forfeited: z.boolean().optional(),
  error: z.object({ code: z.string(), message: z.string() }).optional(),
  quantizeMs: z.number().optional(),
  /** The variant's answer to the job's prompt. */
  reply: z.string().optional(),
});
export type Variant = z.infer<typeof variantSchema>;

/** Where the job is shown in Discord. Each id is saved as soon as it is known, so a restart carries on there. */
const displaySchema = z.object({
  /** The message from which the thread was started. */
  starterId: z.string().optional(),
  /** The thread, or the job's own channel where there can be none. */
  channelId: z.string().optional(),
  progressId: z.string().optional(),
  progressPostedAt: time.optional(),
  announced: z.boolean().optional(),
});
export type Display = z.infer<typeof displaySchema>;

const jobSchema = planSchema.extend({
  id: z.int().positive(),
  workKey: z.string().regex(/^[\w-]+$/),
  memberId: z.string(),
  /** Others who asked for the same thing, and are pinged too. */
  watcherIds: z.array(z.string()),
  /** Where the job was requested. `parentId` is set when that channel is a thread. */
  channel: z.object({ id: z.string(), parentId: z.string().optional(), takesThreads: z.boolean() }),
  display: displaySchema,
  variants: z.array(variantSchema),
  /** Decides the job's position in the queue; see jobs/queue-order.ts. */
  turn: z.int(),
  /** Which of the concurrent lanes, and so which GPUs, it last ran on. */
  lane: z.int().optional(),
  retryOf: z.int().optional(),
  /** Set by /release: publish the variants even though they measure as ruined. */
  release: z.boolean().optional(),
  cancelledBy: z.string().optional(),
  createdAt: time,
  bumpedAt: time.optional(),
  startedAt: time.optional(),
  finishedAt: time.optional(),
});
export type Job = z.infer<typeof jobSchema>;

/** `amount` is the change to the balance. Ids are unique, so repeating a step changes nothing. */
const entry = { id: z.string(), memberId: z.string(), amount: z.int(), at: time };
const entrySchema = z.discriminatedUnion('kind', [
  z.object({ ...entry, kind: z.enum(['charge', 'refund']), jobId: z.int(), label: z.string() }),
  z.object({ ...entry, kind: z.literal('grant'), by: z.string(), reason: z.string(), ranked: z.boolean() }),
]);
export type Entry = z.infer<typeof entrySchema>;

const records = { jobs: z.array(jobSchema), ledger: z.array(entrySchema) };

export const queueSchema = z.object({
  version,
  /** `by` is the admin who paused. An automatic pause has a `reason`, and `isTold` once admins are alerted. */
  pause: z
    .object({ by: z.string().optional(), reason: z.string().optional(), at: time, isTold: z.boolean().optional() })
    .nullable(),
  /** How many jobs and entries have been archived. A smaller archive has lost a file. */
  archived: z.int().optional(),
  ...records,
});
export type QueueState = z.infer<typeof queueSchema>;

/** This schema and the members' are compiled, because every start validates all their data. */
export const archiveSchema = z.compile(z.object({ version, ...records }));
export type ArchiveState = z.infer<typeof archiveSchema>;

/** Each member is a compact array, as a hundred thousand may be written at once. */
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
