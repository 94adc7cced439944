import { z } from 'zod';
import { recipeSchema } from '../formats/recipe.js';
import { appliedMendSchema } from '../model/mends/mend.js';
import { sourceSchema } from '../model/source.js';
import { resultSchema } from '../publishing/result.js';
import { errandSchema, purposeSchema } from './errand.js';

export const plannedVariantSchema = z.object({
  recipe: recipeSchema,
  repo: z.string(),
  estimatedBytes: z.number(),
  diskBytes: z.number(),
  /** The host and video memory that making it takes. */
  ramBytes: z.number().optional(),
  gpuBytes: z.number().optional(),
  /** How long it may take, until the machine has made similar variants. */
  roughMs: z.number().optional(),
  /** Already there in a plan when the same recipe was published before. */
  result: resultSchema.optional(),
  /** Done in place of making the variant. */
  errand: errandSchema.optional(),
});
export type PlannedVariant = z.infer<typeof plannedVariantSchema>;

export const planSchema = z.object({
  source: sourceSchema,
  /** Missing from a job that makes quants. */
  purpose: purposeSchema.optional(),
  category: z.string().optional(),
  /** Run on each variant, and shown in the thread. It never reaches the Hub. */
  prompt: z.string().optional(),
  /** Missing from the jobs of earlier releases. */
  mends: z.array(appliedMendSchema).optional(),
  /** The versions that will make it. A failure is remembered until they change. */
  converter: z.string().optional(),
  /** It needs no GPU, and so need not wait for one. */
  onCpu: z.boolean().optional(),
  warnings: z.array(z.string()),
  variants: z.array(plannedVariantSchema),
});
export type Plan = z.infer<typeof planSchema>;
