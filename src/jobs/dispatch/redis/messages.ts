// All that passes through Redis. No token is among it.

import type { Job } from 'bullmq';
import { z } from 'zod';
import { knownRecipeSchema } from '../../../formats/index.js';
import { quantSchema } from '../../../formats/quant.js';
import { isRepoId } from '../../../model/names.js';
import { type SourcePart, partsOf, sourceSchema } from '../../../model/source.js';
import {
  type Outcome,
  measureOrderSchema,
  outcomeSchema,
  refreshOrderSchema,
  replyOrderSchema,
  variantOrderSchema,
} from '../../../pipeline/order.js';
import { splitBranch } from '../../../publishing/repo-names.js';
import { publishedSchema } from '../../../publishing/takedowns.js';
import { jobIdSchema } from '../../../store/job.js';
import { textForOperators } from '../../../support/errors.js';
import { progressSchema } from '../../../support/progress.js';
import { parseJson } from '../../../support/text.js';

/** These become the names of folders and keys. */
const plainName = z.string().regex(/^\w[\w.-]{0,127}$/);

const isOnHub = ({ id, folder }: Pick<SourcePart, 'id' | 'folder'>): boolean => folder === undefined && isRepoId(id);

const safeSource = {
  source: sourceSchema.refine((source) => partsOf<SourcePart>(source).every(isOnHub), 'must be a repo on the Hub'),
  repo: z.string().refine((it) => isRepoId(splitBranch(it).repo), 'must be a repo on the Hub'),
};
const safeQuant = { label: plainName, quant: quantSchema.refine(isOnHub, 'must be of a repo on the Hub') };

const safeOrderSchema = z.discriminatedUnion('kind', [
  variantOrderSchema.extend({
    workKey: plainName,
    ...safeSource,
    recipe: knownRecipeSchema.extend({ label: plainName }),
  }),
  refreshOrderSchema.extend({
    workKey: plainName,
    ...safeSource,
    recipe: knownRecipeSchema.extend({ label: plainName }),
    label: plainName.optional(),
  }),
  measureOrderSchema.extend({ workKey: plainName, ...safeSource, ...safeQuant }),
  replyOrderSchema.extend({ workKey: plainName, ...safeQuant }),
]);

/** The data of a BullMQ job. */
export const jobDataSchema = z.object({ jobId: jobIdSchema, order: safeOrderSchema });

/** The return value of a completed job. A failed job has no such field, and carries it as its stack trace. */
const attemptResultSchema = z.object({ attemptId: z.string(), outcome: outcomeSchema });
export type AttemptResult = z.infer<typeof attemptResultSchema>;

export function errorFor(result: AttemptResult): Error {
  const { outcome } = result;
  const stopped = outcome.status === 'interrupted' && outcome.kind === 'cancel' ? 'Cancelled.' : 'Handed back.';
  const reason = outcome.status === 'failed' ? textForOperators(outcome) : stopped;
  return Object.assign(new Error(reason), { stack: JSON.stringify(result, null, 2) });
}

/** How a finished job ended, unless that was the end of another attempt. */
export function outcomeOf(job: Job, attemptId: string): Outcome | undefined {
  const result =
    attemptResultSchema.safeParse(job.returnvalue).data ?? parseJson(attemptResultSchema, job.stacktrace?.at(-1) ?? '');
  if (result) return result.attemptId === attemptId ? result.outcome : undefined;
  const summary = "The worker's answer could not be read. The bot and its workers need the same version.";
  return { status: 'failed', code: 'worker_mismatch', summary, next: 'give-up' };
}

/** What a worker says of itself. It expires unless it is repeated. */
export const heartbeatSchema = z.object({
  /** Stays with the work folders, across restarts. */
  name: plainName,
  /** New with each process. */
  session: z.string(),
  isStopping: z.boolean(),
  /** The jobs whose source it has, or is fetching. */
  openWorkKeys: z.array(z.string()),
  quantsmith: z.string(),
  engines: z.array(
    z.object({
      // A string, so that a worker with a format that this bot has not heard of still serves the others.
      format: z.string(),
      version: z.string(),
      onCpu: z.boolean().optional(),
      converter: z.object({
        version: z.string(),
        architectures: z.array(z.string()).readonly(),
        features: z.array(z.string()).readonly().optional(),
      }),
    }),
  ),
  gpus: z.array(z.object({ name: z.string(), totalBytes: z.number() })),
  ramBytes: z.number(),
  /** Free, or held by cached sources. */
  diskBytes: z.number(),
  lanes: z.int().positive(),
});
export type Heartbeat = z.infer<typeof heartbeatSchema>;
export type Equipment = Omit<Heartbeat, 'name' | 'session' | 'isStopping' | 'openWorkKeys'>;

/** The progress of a BullMQ job. */
export const runProgressSchema = z.object({
  attemptId: z.string(),
  hasLeftLane: z.boolean(),
  /** Each stage so far with its latest progress, so that none falls between two reports. */
  stages: z.array(z.object({ stage: z.string(), progress: progressSchema.optional().catch(undefined) })),
  warnings: z.array(z.string()),
  /** The reply so far. */
  text: z.string().optional(),
});
export type RunProgress = z.infer<typeof runProgressSchema>;

/** What the bot wants of one worker. */
export const instructionsSchema = z.object({
  session: z.string(),
  /** An attempt's id is the token of its job's lock. One that is not here has been settled or reassigned. */
  attempts: z.array(
    z.object({
      id: z.string(),
      bullId: z.string(),
      stop: z.enum(['cancel', 'shutdown']).optional(),
      published: z.array(publishedSchema).default([]),
    }),
  ),
  prefetch: safeOrderSchema.optional().catch(undefined),
  openWorkKeys: z.array(z.string()),
  /** Of finished jobs whose files a retry may want. */
  retriableWorkKeys: z.array(z.string()),
});
export type Instructions = z.infer<typeof instructionsSchema>;
