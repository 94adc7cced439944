import { z } from 'zod';
import { chatSupportSchema, measurementSchema } from '../formats/measurement.js';
import type { Recipe } from '../formats/recipe.js';
import { sourceCheckSchema } from '../formats/source-check/result.js';
import type { Source } from '../model/source.js';
import type { Note } from './manifest.js';

/** A variant that has reached its destination. */
export const resultSchema = z.object({
  repo: z.string(),
  /** A link, or a path when the destination is a folder. */
  location: z.string(),
  /** What a runtime that loads a file, not a folder, is given. */
  firstFile: z.string().optional(),
  bytes: z.number(),
  warnings: z.array(z.string()),
  ruined: z.boolean().optional(),
  measurement: measurementSchema.optional(),
  chat: chatSupportSchema.optional(),
  sourceCheck: sourceCheckSchema.optional(),
});
export type Result = z.infer<typeof resultSchema>;

/** What is being published. */
export interface Publication {
  source: Source;
  recipe: Recipe;
  category?: string;
  note?: Note;
  /** The id of the repo that pre-flight chose. */
  repo?: string;
  /** Set where the variant is in that repo already, and is made again or given new small files. */
  renewal?: 'remake' | 'refresh';
}
