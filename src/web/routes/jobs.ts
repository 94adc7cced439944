import { z } from 'zod';
import { namesMachine } from '../../formats/run/setup.js';
import type { Quote } from '../../jobs/quote.js';
import type { Actor } from '../../operations/actor.js';
import { cancelJob } from '../../operations/cancel-job.js';
import { compareQuants } from '../../operations/compare-quants.js';
import { estimateQuants } from '../../operations/estimate-quants.js';
import { orderQuants } from '../../operations/order-quants.js';
import { previewOrder } from '../../operations/preview-order.js';
import type { Services } from '../../operations/services.js';
import { textFor } from '../../operations/shared/admin-notes.js';
import { detailsFor, jobDetailSchema } from '../../operations/shared/job-detail.js';
import type { Submitted } from '../../operations/shared/submit.js';
import { showJob } from '../../operations/show-job.js';
import { showQueueInDetail } from '../../operations/show-queue.js';
import { tryQuants } from '../../operations/try-quants.js';
import type { QuantizePlan } from '../../pipeline/plan.js';
import { jobIdSchema } from '../../store/job.js';
import { sum } from '../../support/format.js';
import { errorSchema } from '../errors.js';
import { type Call, type Route, route } from '../route.js';
import { bpw, format, jobId, jobOrTrialId, link, setupShape, wishSchema } from './inputs.js';

export const queueSchema = z.object({
  jobs: z.array(jobDetailSchema),
  /** Why nothing may start now. */
  standstill: z
    .object({ kind: z.enum(['pause', 'hold', 'quiet']), reason: z.string().optional(), until: z.number().optional() })
    .optional(),
  workers: z.array(z.object({ name: z.string(), formats: z.array(z.string()), isStopping: z.boolean() })).optional(),
});

export const submittedSchema = z.object({
  /** Both are null if all of it is published already, or is being made by the jobs in `joined`. */
  id: jobIdSchema.nullable(),
  job: jobDetailSchema.nullable(),
  joined: z.array(z.object({ label: z.string(), jobId: z.int() })),
  existing: z.array(z.object({ label: z.string(), location: z.string() })),
  price: z.int(),
  balance: z.int(),
  warnings: z.array(z.string()),
});

const quoteSchema = z.object({
  ...{
    format: z.string(),
    label: z.string(),
    repo: z.string(),
    bytes: z.number(),
    price: z.int(),
    exists: z.boolean(),
  },
  ...{ vramBytes: z.number().optional(), fits: z.boolean().optional(), estimatedMs: z.number().optional() },
  quality: z.object({ kl: z.number(), isMeasured: z.boolean() }).optional(),
});
const planShape = {
  modelId: z.string(),
  parameters: z.number(),
  mends: z.array(z.string()),
  warnings: z.array(z.string()),
  variants: z.array(quoteSchema),
};
export const previewSchema = z.object({
  ...planShape,
  price: z.int(),
  balance: z.int(),
  needsApproval: z.boolean(),
  refusal: errorSchema.shape.error.optional(),
});
export const cancellationSchema = z.object({ status: z.enum(['cancelled', 'needs consent']), forfeit: z.int() });

export const JOB_ROUTES: Route[] = [
  route({
    at: 'POST /api/jobs',
    summary: 'Order quants, as /quant does',
    input: wishSchema,
    output: submittedSchema,
    status: 201,
    run: async ({ url, free, ...request }, call) =>
      submitted(await orderQuants(call.services, call.actor, { url, request, isFree: free, venue: call.venue }), call),
  }),
  route({
    at: 'POST /api/plans',
    summary: 'What an order would make and cost. Nothing is charged',
    input: wishSchema,
    output: previewSchema,
    async run({ url, free, ...request }, { services, actor, venue }) {
      const { plan, quotes, refusal, ...terms } = await previewOrder(services, actor, {
        url,
        request,
        isFree: free,
        venue,
      });
      return {
        ...planOf(plan, quotes),
        ...terms,
        refusal: refusal && { code: refusal.code, message: textFor(actor, refusal) },
      };
    },
  }),
  route({
    at: 'POST /api/estimates',
    summary: "A model's usual quants, and the one that suits a machine, as /estimate shows them",
    input: z.strictObject({
      url: link,
      base: link.optional(),
      format: format.optional(),
      bpw: bpw.optional(),
      ...setupShape,
    }),
    output: z.object({
      ...planShape,
      recommended: z.string().optional(),
      suggestions: z.array(z.string()),
      others: z.array(z.string()),
    }),
    async run({ url, base, format, bpw, ...setup }, { services, actor }) {
      const estimates = await estimateQuants(services, actor, { url, base, format, bpw, setup });
      return { ...estimates, ...planOf(estimates.plan, estimates.quotes) };
    },
  }),
  route({
    at: 'POST /api/comparisons',
    summary: "Measure anyone's quants of a model, as /compare does",
    input: z.strictObject({ url: link, base: link.optional(), quants: z.array(link).min(1).max(32) }),
    output: submittedSchema,
    status: 201,
    run: async ({ quants: links, ...model }, call) =>
      submitted(await compareQuants(call.services, call.actor, { ...model, links, venue: call.venue }), call),
  }),
  route({
    at: 'GET /api/queue',
    summary: 'The open jobs, in their order',
    isPublic: true,
    output: queueSchema,
    run: (_, { services, actor }) => queueOf(services, actor),
  }),
  route({
    at: 'GET /api/jobs/:id',
    summary: 'One job, open or finished',
    input: z.object({ id: jobOrTrialId }),
    output: jobDetailSchema,
    run: ({ id }, { services, actor }) => showJob(services, actor, { jobId: id }),
  }),
  route({
    at: 'POST /api/jobs/:id/cancel',
    summary: 'Cancel a job, unless that would forfeit more EXP than `maxForfeit`',
    input: z.strictObject({
      id: jobOrTrialId,
      maxForfeit: z.int().nonnegative().default(0),
      reason: z.string().max(200).optional(),
    }),
    output: cancellationSchema,
    run: ({ id, ...terms }, { services, actor }) => cancelJob(services, actor, { jobId: id, ...terms }),
  }),
  route({
    at: 'POST /api/jobs/:id/tests',
    summary: "Test a job's quants side by side. The result appears in Discord",
    input: z.strictObject({ id: jobId, activity: z.enum(['speed test', 'drawing test']) }),
    output: submittedSchema,
    status: 201,
    run: async ({ id, activity }, call) =>
      submitted(await tryQuants(call.services, call.actor, { jobId: id, activity, venue: call.venue }), call),
  }),
];

export function queueOf(services: Services, viewer: Pick<Actor, 'isAdmin'>): z.input<typeof queueSchema> {
  const { jobs, standstill, fleet } = showQueueInDetail(services, viewer);
  const reason = standstill?.kind === 'pause' && standstill.reason && textFor(viewer, standstill.reason);
  return {
    jobs,
    standstill: standstill?.kind === 'pause' ? { kind: 'pause', reason: reason || undefined } : standstill,
    workers: fleet?.workers,
  };
}

function submitted(
  { job, joined, balance, plan }: Submitted,
  { services, actor }: Call,
): z.input<typeof submittedSchema> {
  const detail = job ? detailsFor(services, actor)(job) : null;
  const variants = 'variants' in plan ? plan.variants : [];
  const existing = variants.flatMap(({ recipe: { label }, result }) =>
    result ? { label, location: result.location } : [],
  );
  const price = sum(detail?.items.map((it) => it.price) ?? []);
  return { id: job?.id ?? null, job: detail, joined, existing, price, balance, warnings: plan.warnings };
}

function planOf(
  { source, mends = [], warnings, setup }: QuantizePlan,
  quotes: Quote[],
): z.input<z.ZodObject<typeof planShape>> {
  const variants = quotes.map(({ recipe: { format, label }, result, run, ...quote }) => ({
    ...{ ...quote, format, label, exists: result !== undefined },
    ...{ vramBytes: run?.vramBytes, fits: namesMachine(setup) ? run?.fits : undefined },
  }));
  return {
    modelId: source.id,
    parameters: source.parameters,
    mends: mends.map(({ message }) => message),
    warnings,
    variants,
  };
}
