import { z } from 'zod';
import { recipeSchema } from '../formats/recipe.js';
import { sourceSchema } from '../model/source.js';
import { noteSchema } from '../publishing/manifest.js';
import { explanationSchema } from '../support/errors.js';
import { jobSchema } from './job.js';

export const FORMAT_VERSION = 2;
const version = z.literal(FORMAT_VERSION);
const time = z.int();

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
      reason: explanationSchema.optional(),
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
  /** By model. */
  notes: z.record(z.string(), noteSchema).optional(),
  /** By repo, in lower case: the last job whose takedown there an admin has lifted. */
  lifted: z.record(z.string(), z.int()).optional(),
  /** When that was. The first releases did not record it. */
  liftedAt: z.record(z.string(), time).optional(),
  /** The trials that have begun since paid work last did on the same kind of lane. */
  recentTrials: z.array(z.object({ memberId: z.string(), onCpu: z.boolean() })).optional(),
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
