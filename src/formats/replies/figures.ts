import { z } from 'zod';

/** The shares, from 0 to 1, of a few replies of the variant's own and of the source's to the same prompts. */
const sharesSchema = z.object({ variant: z.number(), source: z.number(), replies: z.int() });

/** A variant on the source's own replies to our prompts. */
export const repliesSchema = z.object({
  prompts: z.int(),
  /** The share of prompts, from 0 to 1, on which its first 32 greedy tokens are the source's. */
  sameShare: z.number(),
  kl: z.number(),
  klError: z.number(),
  /** Replies that repeat themselves or do not stop. `added` counts those of the variant's where the source's was sound. */
  loops: sharesSchema.extend({ added: z.int() }),
  /** Calls that parse and name the right tool. There are none if the chat template has no tools. */
  toolCalls: sharesSchema.nullable(),
});
export type Replies = z.infer<typeof repliesSchema>;

export const SAME_TOKENS = 32;

/** Whether a variant loops no more than its source, and calls tools no worse. */
export function holdsUp(replies: Replies | undefined): boolean {
  return (
    !replies || (replies.loops.added === 0 && (replies.toolCalls?.variant ?? 0) >= (replies.toolCalls?.source ?? 0))
  );
}
