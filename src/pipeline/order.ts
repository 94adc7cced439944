import { questionSchema } from '../formats/chat/question.js';
import { z } from 'zod';
import { formatNamed } from '../formats/index.js';
import { type Quant, quantSchema } from '../formats/quant.js';
import { prerequisitesOf, sharesWork } from '../formats/recipe-rules.js';
import { type Recipe, recipeSchema } from '../formats/recipe.js';
import { type RepoFile, type Source, type SourcePart, partsOf, sourceSchema } from '../model/source.js';
import { resultSchema } from '../publishing/result.js';
import type { Published } from '../publishing/takedowns.js';
import { Failure, explanationSchema } from '../support/errors.js';
import { sum } from '../support/format.js';
import type { Progress } from '../support/progress.js';
import { findingsSchema } from './findings.js';
import { type Plan, type PlannedVariant, type QuantizePlan, quantizePlanSchema, refreshPlanSchema } from './plan.js';

const common = {
  /** Names the job's work folder. The same key finds whatever an earlier attempt left. */
  workKey: z.string(),
  /** The most that any item of the job needs on disk, beside what it downloads. */
  diskBytes: z.number(),
  onCpu: z.boolean().optional(),
};
/** `repo` is where pre-flight placed it. Publishing may choose another name, but keeps the account and the layout. */
const ofSource = { source: sourceSchema, repo: z.string() };
const ofQuant = { label: z.string(), quant: quantSchema };

export const variantOrderSchema = quantizePlanSchema
  .pick({ kind: true, category: true, prompt: true, note: true, setup: true })
  .extend({
    ...common,
    ...ofSource,
    recipe: recipeSchema,
    renewal: z.literal('remake').optional(),
    /** The job's variants that have this build on each other's work, and are best made on one machine. */
    sharesWork: z.boolean().optional(),
    /** Publish it even if it measures as ruined. */
    publishWithheld: z.boolean().optional(),
  });
export type VariantOrder = z.infer<typeof variantOrderSchema>;

export const refreshOrderSchema = refreshPlanSchema.pick({ kind: true, note: true }).extend({
  ...common,
  ...ofSource,
  recipe: recipeSchema,
  label: z.string().optional(),
  renewal: z.literal('refresh'),
});
export type RefreshOrder = z.infer<typeof refreshOrderSchema>;

export const measureOrderSchema = z.object({ kind: z.literal('measure'), ...common, ...ofSource, ...ofQuant });
export type MeasureOrder = z.infer<typeof measureOrderSchema>;

export const replyOrderSchema = questionSchema.extend({
  kind: z.literal('reply'),
  ...common,
  ...ofQuant,
  /** The source's, which a worker must know. */
  architecture: z.string().optional(),
});
export type ReplyOrder = z.infer<typeof replyOrderSchema>;

/** One variant to make or to refresh, or one errand to run. It is plain data, and so are the events and the outcome that come back. */
export type Order = VariantOrder | RefreshOrder | MeasureOrder | ReplyOrder;
export type SourceOrder = VariantOrder | MeasureOrder;
export type ErrandOrder = MeasureOrder | ReplyOrder;

export type VariantEvent =
  | { type: 'progress'; stage: string; progress?: Progress }
  | { type: 'warning'; text: string }
  /** The next piece of a reply. */
  | { type: 'text'; text: string };

export const outcomeSchema = z.discriminatedUnion('status', [
  z.object({
    status: z.literal('published'),
    result: resultSchema,
    /** Another job had published a variant that serves, so this one made nothing. */
    wasThere: z.boolean().optional(),
    /** The model has had a commit since the job was ordered. */
    hasSourceMoved: z.boolean().optional(),
    /** Known when one uninterrupted run made it. */
    quantizeMs: z.number().optional(),
    reply: z.string().optional(),
  }),
  z.object({ status: z.literal('done'), findings: findingsSchema }),
  explanationSchema.extend({
    status: z.literal('failed'),
    code: z.string().regex(/^\w+$/),
    /** `hand-on` is for another worker to try, and uses up no attempt. */
    next: z.enum(['give-up', 'retry', 'pause', 'hand-on']),
    /** The variant was made, and its files wait for a retry. */
    isMade: z.boolean().optional(),
    /** It was an engine or the source that failed, not a transfer. */
    inEngine: z.boolean().optional(),
    /** Set where the Hub is down or limiting us: the wait that it named, or 0. */
    waitMs: z.number().optional(),
    /** Redacted. */
    log: z.string().optional(),
  }),
  z.object({ status: z.literal('interrupted'), kind: z.enum(['cancel', 'shutdown', 'detach']) }),
]);
export type Outcome = z.infer<typeof outcomeSchema>;

export interface Run {
  signal: AbortSignal;
  devices: readonly number[];
  emit: (event: VariantEvent) => void;
  /** Awaited just before a variant is committed: the last chance to abort the signal. */
  beforeCommit?: () => Promise<void>;
  /** Set for a queued job, which has waited and so is checked again. It gives what its source has had published by now. */
  published?: () => readonly Published[];
}

/** The failure codes of a model that its owner has closed since it was ordered. No retry can publish its quant. */
export const SOURCE_CLOSED = ['model_withdrawn', 'model_gated'];

/** The failure code of a variant that was made, but measures as ruined. */
export const WITHHELD = 'withheld';

export function withheld(ruin: string): Failure {
  return new Failure(WITHHELD, `${ruin} It looks ruined, so it is withheld unless an admin releases it.`);
}

/** One order for each of a job's items, in their order. */
export function ordersOf(job: Plan & { workKey: string; release?: boolean }): Order[] {
  const { workKey, source, onCpu } = job;
  if (job.kind === 'quantize') return job.variants.map((variant) => orderOf(job, variant));
  if (job.kind === 'refresh') {
    const shared = { kind: 'refresh', renewal: 'refresh', workKey, source, onCpu, note: job.note } as const;
    return job.variants.map(({ recipe, label, repo, diskBytes }) => ({ ...shared, recipe, label, repo, diskBytes }));
  }
  return job.errands.map(({ label, quant, repo, diskBytes }) => {
    const errand = { workKey, onCpu, label, quant, diskBytes };
    if (job.kind === 'compare') return { kind: 'measure', ...errand, source, repo };
    return { kind: 'reply', ...errand, ...questionSchema.parse(job), architecture: source.architecture };
  });
}

export function orderOf(
  job: QuantizePlan & { workKey: string; release?: boolean },
  { recipe, repo }: PlannedVariant,
): VariantOrder {
  const { kind, workKey, source, category, prompt, note, remakes, onCpu, release: publishWithheld, variants } = job;
  const toMake = variants.filter((variant) => !variant.result);
  const recipes = toMake.map((variant) => variant.recipe);
  const diskBytes = peakDiskBytes(toMake);
  const sharing = sharesWork(recipe, recipes) && { sharesWork: true };
  const publication = { source, recipe, repo, category, note, ...(remakes && { renewal: 'remake' as const }) };
  return { kind, workKey, ...publication, diskBytes, ...sharing, prompt, setup: job.setup, onCpu, publishWithheld };
}

/** Whether it builds on work that its job's other variants do too, so that they are best made on one machine. */
export function keepsToOneMachine(order: Order): boolean {
  if (order.kind !== 'quantize') return false;
  const { format, calRows } = order.recipe;
  return order.sharesWork === true || (formatNamed(format).sharesCalibration === true && calRows !== null);
}

/** The files that an order has to download. */
export function downloadsOf(order: Order): RepoFile[] {
  if (order.kind === 'refresh') return [];
  const sources = order.kind === 'reply' ? [] : partsOf<SourcePart>(order.source);
  return [...sources, ...(order.kind === 'quantize' ? [] : [order.quant])].flatMap(({ files }) => files);
}

/** The most disk that making these takes. Prerequisites stay until the job ends, and an estimate covers only its own. */
export function peakDiskBytes(toMake: PlannedVariant[]): number {
  const labelsOf = (recipe: Recipe): string[] => prerequisitesOf(recipe).map(({ label }) => label);
  // A prerequisite is about the size of the variant that is made from it.
  const kept = new Map(toMake.flatMap((it) => labelsOf(it.recipe).map((label) => [label, it.estimatedBytes])));
  const keptBeside = (recipe: Recipe): number =>
    sum([...kept].filter(([label]) => ![recipe.label, ...labelsOf(recipe)].includes(label)).map(([, bytes]) => bytes));
  return Math.max(0, ...toMake.map(({ recipe, diskBytes }) => diskBytes + keptBeside(recipe)));
}

/** The repo that an order is about. */
export function subjectOf(order: Order): Source | Quant {
  return order.kind === 'reply' ? order.quant : order.source;
}
