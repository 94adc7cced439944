import { z } from 'zod';
import { tokenCountSchema } from '../formats/chat/question.js';
import { measuredSchema } from '../formats/measurement.js';

/** What an errand found. */
export const findingsSchema = z.object({
  scores: measuredSchema.optional(),
  reply: z.string().optional(),
  tokens: tokenCountSchema.optional(),
  speed: z.object({ tokensPerSecond: z.number(), machine: z.string() }).optional(),
});
export type Findings = z.infer<typeof findingsSchema>;
