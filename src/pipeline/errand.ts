import { z } from 'zod';
import { turnSchema } from '../formats/engine.js';
import { measuredSchema } from '../formats/measurement.js';
import { quantSchema } from '../formats/quant.js';

/** Work on a quant that exists. It takes the place of a variant in a job, and publishes nothing. */
export const errandSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('measure'), quant: quantSchema }),
  z.object({
    kind: z.literal('reply'),
    quant: quantSchema,
    prompt: z.string(),
    earlier: z.array(turnSchema),
    maxTokens: z.int().positive(),
  }),
]);
export type Errand = z.infer<typeof errandSchema>;

export const findingsSchema = z.object({
  scores: measuredSchema.optional(),
  reply: z.string().optional(),
  speed: z.object({ tokensPerSecond: z.number(), machine: z.string() }).optional(),
});
export type Findings = z.infer<typeof findingsSchema>;

/** What a job of errands is for. */
export const purposeSchema = z.discriminatedUnion('kind', [
  z.object({
    kind: z.literal('comparison'),
    /** Our published quants of the same source. */
    ours: z.array(z.object({ name: z.string(), bytes: z.number(), scores: measuredSchema })),
  }),
  /** A try: short, free work on the variants that job `of` published. A chat is with the one at `place`. */
  z.object({ kind: z.enum(['chat', 'speed test', 'drawing test']), of: z.int(), place: z.int().optional() }),
]);
export type Purpose = z.infer<typeof purposeSchema>;

export function isTry({ purpose }: { purpose?: Purpose }): boolean {
  return purpose !== undefined && purpose.kind !== 'comparison';
}
