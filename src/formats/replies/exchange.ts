// What a runtime is asked, and what it answers.
import { z } from 'zod';
import { figure } from '../measurement.js';

export const replySchema = z.object({
  /** With the token that ended it. */
  ids: z.array(z.int()),
  /** With its special tokens, but for that one. */
  text: z.string(),
  /** It is null where the runtime gave up before it knew. */
  ended: z.boolean().nullable(),
});
export type Reply = z.infer<typeof replySchema>;

export const examSchema = z.object({
  /** Each as the chat template writes it. The variant answers those that are its own by itself. */
  prompts: z.array(z.object({ text: z.string(), maxTokens: z.int(), isOwn: z.boolean() })),
  /** How much of each of the source's replies the variant is scored on. */
  scoredTokens: z.int(),
  /** The source's replies, if it has answered before. */
  known: z.array(replySchema).nullable(),
});
export type Exam = z.infer<typeof examSchema>;

/** Each list has an entry for every prompt. */
export const answersSchema = z.object({
  source: z.array(replySchema),
  own: z.array(replySchema.nullable()),
  /** For each scored token: the KL divergence, and whether both rank the same token first. */
  scores: z.array(z.object({ kl: z.array(figure), agrees: z.array(z.boolean()) })),
});
export type Answers = z.infer<typeof answersSchema>;

/** A run of at least this many tokens that repeats a shorter one this often is a loop. */
const LOOP = { tokens: 32, turns: 3 };

export function endsInLoop(ids: readonly number[]): boolean {
  for (let period = 1; period * LOOP.turns <= ids.length; period++) {
    const length = Math.max(LOOP.tokens, period * LOOP.turns);
    const tail = ids.slice(-length);
    if (tail.length === length && tail.every((id, at) => at < period || id === tail[at - period])) return true;
  }
  return false;
}
