import { z } from 'zod';

/** How far one stage has come. Whatever is not known is left out. */
export const progressSchema = z.object({
  /** From 0 to 1. */
  fraction: z.number(),
  /** What is happening now, such as `layer 7/32`. */
  detail: z.string().optional(),
  /** Such as `61 s/layer` or `85 MB/s`. */
  speed: z.string().optional(),
  remainingMs: z.number().optional(),
  /** The bytes transferred so far, not counting those that were already there. */
  movedBytes: z.number().nonnegative().optional(),
});
export type Progress = z.infer<typeof progressSchema>;
