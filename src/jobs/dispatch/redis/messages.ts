// All that passes through Redis. No token is among it.

import { z } from 'zod';
import { knownRecipeSchema } from '../../../formats/index.js';
import { isRepoId } from '../../../model/names.js';
import { sourceSchema } from '../../../model/source.js';
import type { Order, Outcome } from '../../../pipeline/order.js';
import { splitBranch } from '../../../publishing/repo-names.js';
import { resultSchema } from '../../../publishing/result.js';

/** These become the names of folders and keys. */
const plainName = z.string().regex(/^\w[\w.-]{0,127}$/);

export const orderSchema: z.ZodType<Order> = z.object({
  workKey: plainName,
  source: sourceSchema.refine(({ id, folder }) => folder === undefined && isRepoId(id), 'must be a repo on the Hub'),
  recipe: knownRecipeSchema.extend({ label: plainName }),
  repo: z.string().refine((it) => isRepoId(splitBranch(it).repo), 'must be a repo on the Hub'),
  diskBytes: z.number(),
  sharesWork: z.boolean().optional(),
  category: z.string().optional(),
  prompt: z.string().optional(),
  publishWithheld: z.boolean().optional(),
});

/** A BullMQ job. Its order is parsed apart, so that a bad one can be answered. */
export const handoverSchema = z.object({
  attemptId: z.string(),
  session: z.string(),
  jobId: z.int(),
  order: z.unknown(),
});
export type Handover = z.infer<typeof handoverSchema>;

export const outcomeSchema: z.ZodType<Outcome> = z.discriminatedUnion('status', [
  z.object({
    status: z.literal('published'),
    result: resultSchema,
    quantizeMs: z.number().optional(),
    reply: z.string().optional(),
  }),
  z.object({
    status: z.literal('failed'),
    code: z.string().regex(/^\w+$/),
    message: z.string(),
    next: z.enum(['give-up', 'retry', 'pause']),
    isMade: z.boolean().optional(),
    log: z.string().optional(),
  }),
  z.object({ status: z.literal('interrupted'), kind: z.enum(['cancel', 'shutdown', 'detach']) }),
]);

const equipmentSchema = z.object({
  quantsmith: z.string(),
  engines: z.array(
    z.object({
      // A string, so that a worker with a format that this bot has not heard of still serves the others.
      format: z.string(),
      version: z.string(),
      converter: z.object({ version: z.string(), architectures: z.array(z.string()).readonly() }),
    }),
  ),
  gpus: z.array(z.object({ name: z.string(), totalBytes: z.number() })),
  ramBytes: z.number(),
  /** Free, or held by cached sources. */
  diskBytes: z.number(),
  lanes: z.int().positive(),
});
export type Equipment = z.infer<typeof equipmentSchema>;

const stageSchema = z.object({
  stage: z.string(),
  progress: z
    .object({
      fraction: z.number(),
      detail: z.string().optional(),
      speed: z.string().optional(),
      remainingMs: z.number().optional(),
      movedBytes: z.number().nonnegative().optional(),
    })
    .optional()
    .catch(undefined),
});

const runSchema = z.object({
  attemptId: z.string(),
  hasLeftLane: z.boolean(),
  /** Each stage so far with its latest progress, so that none falls between two reports. */
  stages: z.array(stageSchema),
  warnings: z.array(z.string()),
});
export type RunReport = z.infer<typeof runSchema>;

/** What a worker says of itself. It expires unless repeated, which makes it the lock on the worker's variants. */
export const announcementSchema = equipmentSchema.extend({
  /** Stays with the work folders, across restarts. */
  name: plainName,
  /** New with each process. */
  session: z.string(),
  isStopping: z.boolean(),
  /** The jobs whose source it has, or is fetching. */
  workKeys: z.array(z.string()),
  runs: z.array(runSchema),
  /** Of the latest roster that it has seen. */
  serial: z.number(),
});
export type Announcement = z.infer<typeof announcementSchema>;

/** What the bot wants of all workers. It never expires, so they carry on while the bot is down. */
export const rosterSchema = z.object({
  /** An attempt that is not here has been settled or taken away. */
  attempts: z.record(z.string(), z.enum(['run', 'cancel'])),
  /** By worker. */
  prefetch: z.record(z.string(), orderSchema.optional().catch(undefined)),
  openWorkKeys: z.array(z.string()),
  /** Of finished jobs whose files a retry may want. */
  retriableWorkKeys: z.array(z.string()),
  /** Only ever grows, which gives away a roster that Redis has brought back from an old snapshot. */
  serial: z.number(),
});
export type Roster = z.infer<typeof rosterSchema>;
