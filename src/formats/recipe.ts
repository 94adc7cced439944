import { z } from 'zod';

/** With the source's commit, this decides a variant's bytes. A format's options add keys of their own. */
export const recipeSchema = z.looseObject({
  format: z.string(),
  /** Such as `4.00bpw` or `Q4_K_M`. */
  label: z.string(),
  /** The target bitrate. For a named type it is the number in the name. */
  bits: z.number(),
  headBits: z.number(),
  /** Set where the head's type is chosen by measurement. `headBits` then counts only towards the size. */
  measuredHead: z.boolean().optional(),
  /** Null where the format is not calibrated. */
  calRows: z.int().nullable(),
  calCols: z.int().nullable(),
});
export type Recipe = z.infer<typeof recipeSchema>;
export type Bitrate = Pick<Recipe, 'label' | 'bits'>;

export const PROFILES = ['auto', 'fast', 'balanced', 'quality'] as const;
export type Profile = (typeof PROFILES)[number];
export type Preset = Pick<Recipe, 'headBits' | 'measuredHead' | 'calRows' | 'calCols'>;

/** What the profiles mean to a format that has only its head to choose. */
export function headOnlyPreset(profile: Profile, { bits }: Pick<Bitrate, 'bits'>): Preset {
  const isBest = profile === 'quality' || (profile === 'auto' && bits > 4.5);
  return { headBits: isBest ? 8 : 6, calRows: null, calCols: null };
}
