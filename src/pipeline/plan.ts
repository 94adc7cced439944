import { z } from 'zod';
import { chatSupportSchema, measurementSchema } from '../formats/measurement.js';
import { recipeSchema } from '../formats/recipe.js';
import { footprintSchema } from '../model/run-memory.js';
import { repoFileSchema } from '../model/source.js';

/** What a quant's card inherits from its source's. */
const inheritedSchema = z.object({
  license: z.array(z.string()).optional(),
  licenseName: z.string().optional(),
  licenseLink: z.string().optional(),
  language: z.array(z.string()).optional(),
  pipelineTag: z.string().optional(),
});
export type Inherited = z.infer<typeof inheritedSchema>;

/** A source, pinned. */
export const sourceSchema = z.object({
  id: z.string(),
  /** The commit; for a local folder, a digest of its files' sizes and dates. */
  revision: z.string(),
  /** Set for a local folder, which only the command line accepts. */
  folder: z.string().optional(),
  private: z.boolean(),
  parameters: z.number(),
  /** As `config.json` names it. */
  architecture: z.string().optional(),
  footprint: footprintSchema.optional(),
  /** Only the files that an engine needs. */
  files: z.array(repoFileSchema),
  inherited: inheritedSchema,
});
export type Source = z.infer<typeof sourceSchema>;

/** A variant that has reached its destination. */
export const resultSchema = z.object({
  repo: z.string(),
  /** A link, or a path when the destination is a folder. */
  location: z.string(),
  bytes: z.number(),
  warnings: z.array(z.string()),
  measurement: measurementSchema.optional(),
  chat: chatSupportSchema.optional(),
});
export type Result = z.infer<typeof resultSchema>;

export const plannedVariantSchema = z.object({
  recipe: recipeSchema,
  repo: z.string(),
  estimatedBytes: z.number(),
  diskBytes: z.number(),
  /** The host and video memory that making it takes. */
  ramBytes: z.number().optional(),
  gpuBytes: z.number().optional(),
  /** Already there in a plan when the same recipe was published before. */
  result: resultSchema.optional(),
});
export type PlannedVariant = z.infer<typeof plannedVariantSchema>;

export const planSchema = z.object({
  source: sourceSchema,
  category: z.string().optional(),
  /** Run on each variant, and shown in the thread. It never reaches the Hub. */
  prompt: z.string().optional(),
  warnings: z.array(z.string()),
  variants: z.array(plannedVariantSchema),
});
export type Plan = z.infer<typeof planSchema>;
