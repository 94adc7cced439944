import { z } from 'zod';
import { recipeSchema } from '../formats/recipe.js';
import { sourceSchema } from '../model/source.js';
import { findingsSchema } from '../pipeline/errand.js';
import { planSchema, plannedVariantSchema } from '../pipeline/plan.js';

export const FORMAT_VERSION = 1;
const version = z.literal(FORMAT_VERSION);
const time = z.int();

/** One hand-over of a variant, to one process of a worker. */
const attemptSchema = z.object({ id: z.string(), session: z.string() });
export type Attempt = z.infer<typeof attemptSchema>;

const variantSchema = plannedVariantSchema.extend({
  status: z.enum(['waiting', 'running', 'published', 'existing', 'done', 'failed', 'cancelled']),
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
  /** How many of its runs have met an outage of the Hub. */
  outages: z.int().optional(),
  /** It is made and its upload has begun, so its repo may exist. */
  isUploading: z.boolean().optional(),
  /** The member cancelled after the work on it had begun, so there is no refund. */
  forfeited: z.boolean().optional(),
  /** `repeats` is set where the same recipe would fail in the same way. */
  error: z
    .object({ code: z.string(), message: z.string(), repeats: z.enum(['surely', 'perhaps']).optional() })
    .optional(),
  quantizeMs: z.number().optional(),
  /** The variant's answer to the job's prompt. */
  reply: z.string().optional(),
  /** What an errand found, which makes it `done`. */
  findings: findingsSchema.optional(),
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
  isApprovalAsked: z.boolean().optional(),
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
  /** Why it needs an admin's approval. It waits until `by` names the one who gave it. */
  approval: z.object({ reason: z.string(), by: z.string().optional() }).optional(),
  cancelledBy: z.string().optional(),
  cancelReason: z.string().optional(),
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

const blockSchema = z.object({
  kind: z.enum(['member', 'model', 'owner']),
  /** In lower case. */
  id: z.string(),
  by: z.string(),
  reason: z.string().optional(),
  at: time,
});
export type Block = z.infer<typeof blockSchema>;

export const queueSchema = z.object({
  version,
  pause: z
    .object({
      /** The admin who paused. An automatic pause has a `reason` instead. */
      by: z.string().optional(),
      reason: z.string().optional(),
      at: time,
      /** The admins have been alerted. */
      isTold: z.boolean().optional(),
      /** Running variants stop too. */
      now: z.boolean().optional(),
    })
    .nullable(),
  /** An outage of the Hub. It stays after `until`, so that the next wait is longer, and goes when something is published. */
  hold: z
    .object({ reason: z.string(), at: time, until: time, count: z.int(), isTold: z.boolean().optional() })
    .optional(),
  blocks: z.array(blockSchema).optional(),
  /** By repo, in lower case: the last job whose takedown there an admin has lifted. */
  lifted: z.record(z.string(), z.int()).optional(),
  /** Uploads that stopped, whose repo is yet to be removed if it is empty. */
  leftovers: z.array(z.object({ source: sourceSchema, recipe: recipeSchema })).optional(),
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
