// Each of these operations refuses anyone but an admin.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { block } from '../../operations/block.js';
import { bumpJob } from '../../operations/bump-job.js';
import { decideJob } from '../../operations/decide-job.js';
import { giveExp } from '../../operations/give-exp.js';
import { makePublic } from '../../operations/make-public.js';
import { manageCache } from '../../operations/manage-cache.js';
import { pauseQueue } from '../../operations/pause-queue.js';
import { resumeQueue } from '../../operations/resume-queue.js';
import { retryJob } from '../../operations/retry-job.js';
import { setNote } from '../../operations/set-note.js';
import { detailsFor, jobDetailSchema } from '../../operations/shared/job-detail.js';
import { showDiagnostics } from '../../operations/show-diagnostics.js';
import { showFailureLog } from '../../operations/show-failure-log.js';
import { showUsage } from '../../operations/show-usage.js';
import { unblock } from '../../operations/unblock.js';
import { unpublish } from '../../operations/unpublish.js';
import { unwatch } from '../../operations/unwatch.js';
import { watch } from '../../operations/watch.js';
import { type Job, jobIdSchema } from '../../store/job.js';
import { type Call, type Route, route } from '../route.js';
import { DONE, done, jobId, link, memberId, requestShape } from './inputs.js';

const MAX_AMOUNT = 1_000_000_000;
const reason = z.string().max(200);
const targetShape = { memberId: memberId.optional(), model: link.optional(), owner: link.optional() };
const watchedShape = { owner: link.optional(), url: link.optional() };

export const blocksSchema = z.object({
  blocks: z.array(
    z.object({
      kind: z.enum(['member', 'model', 'owner']),
      id: z.string(),
      reason: z.string().optional(),
      at: z.int(),
    }),
  ),
});
export const watchesSchema = z.object({
  watches: z.array(
    z.object({
      kind: z.enum(['owner', 'model']),
      id: z.string(),
      request: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])),
    }),
  ),
});
export const usageSchema = z.object({
  days: z.array(z.int()),
  machines: z.array(z.object({ name: z.string().optional(), busyMs: z.array(z.int()) })),
});
export const logSchema = z.object({ log: z.string() });
const cachedSchema = z.array(z.object({ id: z.string(), sizeBytes: z.number(), inUse: z.boolean() }));
const workerSchema = z.object({
  ...{ name: z.string(), formats: z.array(z.string()), isStopping: z.boolean() },
  making: z.array(z.object({ jobId: jobIdSchema, label: z.string() })),
  suspensions: z.array(z.object({ format: z.string(), reason: z.string() })),
  equipment: z
    .object({ diskBytes: z.number(), ramBytes: z.number(), gpus: z.array(z.object({ name: z.string() })) })
    .optional(),
});
export const diagnosticsSchema = z.object({
  fleet: z.object({ isReachable: z.boolean(), workers: z.array(workerSchema) }).optional(),
  gpus: z.array(z.object({ name: z.string(), totalBytes: z.number(), freeBytes: z.number() })),
  bytes: z.object({ freeDisk: z.number(), freeRam: z.number(), totalRam: z.number(), ownRam: z.number() }),
  cached: cachedSchema,
  versions: z.array(z.string()),
  failures: z.array(z.object({ jobId: z.int(), label: z.string(), code: z.string(), at: z.int() })),
  notes: z.array(z.object({ text: z.string(), at: z.int() })),
});

/** A route that changes one job, and shows it or the job that takes it up. */
function onJob(action: string, summary: string, act: (id: number, call: Call) => Promise<Job>): Route {
  return route({
    at: `POST /api/jobs/:id/${action}`,
    summary,
    input: z.strictObject({ id: jobId }),
    output: jobDetailSchema,
    async run({ id }, call) {
      const job = await act(id, call);
      return detailsFor(call.services, call.actor)(job);
    },
  });
}

export const ADMIN_ROUTES: Route[] = [
  onJob('approve', 'Let a job that waits for approval run', (jobId, { services, actor }) =>
    decideJob(services, actor, { jobId, approves: true }),
  ),
  onJob('decline', 'Cancel and refund a job that waits for approval', (jobId, { services, actor }) =>
    decideJob(services, actor, { jobId, approves: false }),
  ),
  onJob('bump', 'Move a waiting job to the front', (jobId, { services, actor }) => bumpJob(services, actor, { jobId })),
  onJob('retry', 'Queue what a job did not finish, free', (jobId, { services, actor }) =>
    retryJob(services, actor, { jobId }),
  ),
  onJob('release', 'Publish what a job withheld', (jobId, { services, actor }) =>
    retryJob(services, actor, { jobId, release: true }),
  ),
  route({
    at: 'GET /api/jobs/:id/log',
    summary: "The engine's log of a failed item",
    input: z.object({ id: jobId, label: z.string() }),
    output: logSchema,
    run: async ({ id, label }, { services, actor }) => ({
      log: await showFailureLog(services, actor, { jobId: id, label }),
    }),
  }),
  route({
    at: 'POST /api/pause',
    summary: 'Pause the queue. With `now`, running variants stop too',
    input: z.strictObject({ now: z.boolean().optional() }),
    output: done,
    run: (input, { services, actor }) => pauseQueue(services, actor, input).then(() => DONE),
  }),
  route({
    at: 'POST /api/resume',
    summary: 'End a pause or a hold',
    output: done,
    run: (_, { services, actor }) => resumeQueue(services, actor).then(() => DONE),
  }),
  route({
    at: 'GET /api/blocks',
    summary: 'The blocks',
    output: blocksSchema,
    run: (_, { services, actor }) => blocksAfter(block(services, actor, {})),
  }),
  route({
    at: 'POST /api/blocks',
    summary: 'Block a member, a model or an owner, and cancel their open jobs',
    input: z.strictObject({ ...targetShape, reason: reason.optional() }),
    output: blocksSchema,
    run: (input, { services, actor }) => blocksAfter(block(services, actor, input)),
  }),
  route({
    at: 'DELETE /api/blocks',
    summary: "Lift a block, or the takedown of a quant's repo",
    input: z.object({ ...targetShape, quant: link.optional() }),
    output: done,
    run: (input, { services, actor }) => unblock(services, actor, input).then(() => DONE),
  }),
  route({
    at: 'GET /api/watches',
    summary: 'The watches',
    output: watchesSchema,
    run: async (_, { services, actor }) => ({ watches: [...(await watch(services, actor, { request: {} })).watches] }),
  }),
  route({
    at: 'POST /api/watches',
    summary: "Order an owner's new models, or keep one model's quants current, as /watch does",
    input: z.strictObject({
      ...watchedShape,
      ...requestShape,
      maxBillions: z.number().positive().optional(),
      pattern: z.string().max(100).optional(),
    }),
    output: watchesSchema,
    async run({ owner, url, maxBillions, pattern, ...request }, { services, actor, venue }) {
      return {
        watches: [...(await watch(services, actor, { owner, url, maxBillions, pattern, request, venue })).watches],
      };
    },
  }),
  route({
    at: 'DELETE /api/watches',
    summary: 'End a watch',
    input: z.object(watchedShape),
    output: done,
    run: (input, { services, actor }) => unwatch(services, actor, input).then(() => DONE),
  }),
  route({
    at: 'POST /api/unpublish',
    summary: 'Make one of our repos private',
    input: z.strictObject({ quant: link }),
    output: z.object({ id: z.string(), isRetired: z.boolean() }),
    run: (input, { services, actor }) => unpublish(services, actor, input),
  }),
  route({
    at: 'POST /api/publish',
    summary: 'Make public what was published in private',
    input: z.strictObject({ quant: link }),
    output: z.object({ repos: z.array(z.string()) }),
    run: async (input, { services, actor }) => ({ repos: await makePublic(services, actor, input) }),
  }),
  route({
    at: 'POST /api/notes',
    summary: "Set the note on a model's cards. Without `text`, it is only read",
    input: z.strictObject({ url: link, text: z.string().optional() }),
    output: z.object({ modelId: z.string(), text: z.string() }),
    run: (input, { services, actor }) => setNote(services, actor, input),
  }),
  route({
    at: 'POST /api/grants',
    summary: 'Give a member EXP, or take some away. A second request with the same `key` changes nothing',
    input: z.strictObject({
      memberId,
      amount: z.int().min(-MAX_AMOUNT).max(MAX_AMOUNT),
      reason: reason.default(''),
      key: z.string().max(100).optional(),
    }),
    output: z.object({ balance: z.int() }),
    run: async ({ key = randomUUID(), ...grant }, { services, actor }) => ({
      balance: await giveExp(services, actor, { ...grant, key: `web-${grant.memberId}-${key}` }),
    }),
  }),
  route({
    at: 'POST /api/cache',
    summary: 'List, prune or clear the cache of sources',
    input: z.strictObject({ action: z.enum(['status', 'prune', 'clear']) }),
    output: z.object({ entries: cachedSchema }),
    run: (input, { services, actor }) => manageCache(services, actor, input),
  }),
  route({
    at: 'GET /api/diagnostics',
    summary: 'The machines, the disk and the latest failures, as /diag shows them',
    output: diagnosticsSchema,
    run: (_, { services, actor }) => showDiagnostics(services, actor),
  }),
  route({
    at: 'GET /api/usage',
    summary: 'How long each machine had a job on each of the last 30 days',
    output: usageSchema,
    run: (_, { services, actor }) => showUsage(services, actor),
  }),
];

async function blocksAfter(change: ReturnType<typeof block>): Promise<z.input<typeof blocksSchema>> {
  return { blocks: [...(await change).blocks] };
}
