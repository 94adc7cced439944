import { questionSchema } from '../formats/chat/question.js';
import { z } from 'zod';
import { measuredSchema } from '../formats/measurement.js';
import { quantSchema } from '../formats/quant.js';
import { recipeSchema } from '../formats/recipe.js';
import { runSetupSchema } from '../formats/run/setup.js';
import { appliedMendSchema } from '../model/mends/applied.js';
import { sourceSchema } from '../model/source.js';
import { noteSchema } from '../publishing/manifest.js';
import { resultSchema } from '../publishing/result.js';

const needs = {
  /** Where it will be published, or for an errand, where our own quants of its source are. */
  repo: z.string(),
  diskBytes: z.number(),
  /** The host and video memory that it takes. */
  ramBytes: z.number().optional(),
  gpuBytes: z.number().optional(),
};

export const plannedVariantSchema = z.object({
  ...needs,
  recipe: recipeSchema,
  /** In place of its recipe's, where that would not be unique in its job. */
  label: z.string().optional(),
  estimatedBytes: z.number(),
  /** How long it may take, until the machine has made similar variants. */
  roughMs: z.number().optional(),
  /** Already there in a plan when the same recipe was published before. */
  result: resultSchema.optional(),
  /** The published variant that it is to replace, unless it measures worse. */
  replaces: resultSchema.optional(),
});
export type PlannedVariant = z.infer<typeof plannedVariantSchema>;

/** An errand runs a quant that exists, and publishes nothing. Its label is unique in its job. */
export const plannedErrandSchema = z.object({ ...needs, label: z.string(), quant: quantSchema });
export type PlannedErrand = z.infer<typeof plannedErrandSchema>;

const common = {
  source: sourceSchema,
  /** Missing from the jobs of earlier releases. */
  mends: z.array(appliedMendSchema).optional(),
  /** The versions that will do the work. A failure is remembered until they change. */
  converter: z.string().optional(),
  /** It needs no GPU, and so need not wait for one. */
  onCpu: z.boolean().optional(),
  warnings: z.array(z.string()),
};

export const quantizePlanSchema = z.object({
  ...common,
  kind: z.literal('quantize'),
  category: z.string().optional(),
  /** Run on each variant, and shown in the thread. It never reaches the Hub. */
  prompt: z.string().optional(),
  note: noteSchema.optional(),
  /** Its variants are in their repos already, from an earlier version of the source. */
  remakes: z.boolean().optional(),
  /** What the member said of their machine, for which the result and the card give flags. */
  setup: runSetupSchema.optional(),
  variants: z.array(plannedVariantSchema),
});
export type QuantizePlan = z.infer<typeof quantizePlanSchema>;

/** A refresh gives published variants, in any format, their source's new small files. */
export const refreshPlanSchema = z.object({
  ...common,
  kind: z.literal('refresh'),
  note: noteSchema.optional(),
  variants: z.array(plannedVariantSchema),
});
export type RefreshPlan = z.infer<typeof refreshPlanSchema>;

export const comparePlanSchema = z.object({
  ...common,
  kind: z.literal('compare'),
  /** Our published quants of the same source. */
  ours: z.array(z.object({ name: z.string(), bytes: z.number(), scores: measuredSchema })),
  errands: z.array(plannedErrandSchema),
});
export type ComparePlan = z.infer<typeof comparePlanSchema>;

/** A trial is short, free work on the variants that job `of` published. */
export const trialPlanSchema = z.object({
  ...common,
  ...questionSchema.shape,
  kind: z.literal('trial'),
  activity: z.enum(['chat', 'speed test', 'drawing test']),
  of: z.int(),
  /** For a chat: the index of its variant in that job. */
  variantIndex: z.int().optional(),
  errands: z.array(plannedErrandSchema),
});
export type TrialPlan = z.infer<typeof trialPlanSchema>;

export type Plan = QuantizePlan | RefreshPlan | ComparePlan | TrialPlan;

/** A plan's or a job's variants, or its errands. */
export function itemsOf<Variant, Errand>(plan: { variants: Variant[] } | { errands: Errand[] }): (Variant | Errand)[] {
  return 'variants' in plan ? plan.variants : plan.errands;
}

/** An item, or its order. */
export type Labelled = Pick<PlannedVariant, 'recipe' | 'label'> | Pick<PlannedErrand, 'label' | 'quant'>;

export function labelOf(item: Labelled): string {
  return 'recipe' in item ? (item.label ?? item.recipe.label) : item.label;
}

export function formatOf(item: Labelled): string {
  return 'recipe' in item ? item.recipe.format : item.quant.format;
}
