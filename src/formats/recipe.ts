import { z } from 'zod';

export const FORMATS = ['exl3', 'gguf', 'exl2'] as const;
export type Format = (typeof FORMATS)[number];

/** With the source's commit, this is everything that decides a variant's bytes. */
export const recipeSchema = z.object({
  format: z.enum(FORMATS),
  /** `4.00bpw`, or a GGUF type such as `Q4_K_M`. */
  label: z.string(),
  /** The target bitrate. For a GGUF type it is the number in the type's name. */
  bits: z.number(),
  headBits: z.int(),
  /** Null where the format is not calibrated. */
  calRows: z.int().nullable(),
  calCols: z.int().nullable(),
  hq: z.boolean(),
  /** Only for an optimized bitrate: the settings of the whole bitrate above it. Its own are those of the one below. */
  mixedWith: z.object({ headBits: z.int(), calRows: z.int().nullable(), calCols: z.int().nullable() }).optional(),
});
export type Recipe = z.infer<typeof recipeSchema>;
