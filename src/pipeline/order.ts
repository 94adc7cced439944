import { z } from 'zod';
import { prerequisitesOf, sharesWork } from '../formats/recipe-rules.js';
import { type Recipe, recipeSchema } from '../formats/recipe.js';
import { resultSchema } from '../publishing/result.js';
import { sum } from '../support/format.js';
import type { Progress } from '../support/progress.js';
import { errandSchema, findingsSchema } from './errand.js';
import { type Plan, type PlannedVariant, planSchema } from './plan.js';

/** One variant to make. It is plain data, and so are the events and the outcome that come back. */
export const orderSchema = planSchema.pick({ source: true, category: true, prompt: true, onCpu: true }).extend({
  /** Names the job's work folder. The same key finds whatever an earlier attempt left. */
  workKey: z.string(),
  recipe: recipeSchema,
  /** Where pre-flight placed it. Publishing may choose another name, but keeps the account and the layout. */
  repo: z.string(),
  /** The most that any variant of the job needs on disk, beside the source. */
  diskBytes: z.number(),
  /** The job's variants that have this build on each other's work, and are best made on one machine. */
  sharesWork: z.boolean().optional(),
  /** Publish it even if it measures as ruined. */
  publishWithheld: z.boolean().optional(),
  errand: errandSchema.optional(),
});
export type Order = z.infer<typeof orderSchema>;

export type VariantEvent = { type: 'progress'; stage: string; progress?: Progress } | { type: 'warning'; text: string };

export const outcomeSchema = z.discriminatedUnion('status', [
  z.object({
    status: z.literal('published'),
    result: resultSchema,
    /** Known when one uninterrupted run made it. */
    quantizeMs: z.number().optional(),
    reply: z.string().optional(),
  }),
  z.object({ status: z.literal('done'), findings: findingsSchema }),
  z.object({
    status: z.literal('failed'),
    code: z.string().regex(/^\w+$/),
    message: z.string(),
    /** `hand-on` is for another worker to try, and uses up no try. */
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
}

/** The failure code of a variant that was made, but measures as ruined. */
export const WITHHELD = 'withheld';

export function orderOf(
  job: Plan & { workKey: string; release?: boolean },
  { recipe, repo, errand }: PlannedVariant,
): Order {
  const { workKey, source, category, prompt, onCpu, release: publishWithheld, variants } = job;
  const toMake = variants.filter((variant) => !variant.result);
  const recipes = toMake.map((variant) => variant.recipe);
  const diskBytes = peakDiskBytes(toMake);
  const sharing = !errand && sharesWork(recipe, recipes) && { sharesWork: true };
  return { workKey, source, recipe, repo, diskBytes, ...sharing, category, prompt, onCpu, publishWithheld, errand };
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
