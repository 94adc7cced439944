// What a loaded quant is asked, and what it answers.
import { z } from 'zod';

const turnSchema = z.object({ prompt: z.string(), reply: z.string() });
export type ChatTurn = z.infer<typeof turnSchema>;

const samplingSchema = z.object({
  temperature: z.number().positive(),
  topP: z.number().positive().max(1),
  topK: z.int().positive().optional(),
  /** The same seed gives the same reply, so one that a restart cut short goes on as it began. */
  seed: z.int(),
});

export const questionSchema = z.object({
  prompt: z.string(),
  /** The first of these are left out if the context cannot hold them all, unless `keepsAllTurns` is set. */
  earlier: z.array(turnSchema),
  maxTokens: z.int().positive(),
  keepsAllTurns: z.boolean().optional(),
  system: z.string().optional(),
  /** Without it, the reply is greedy. */
  sampling: samplingSchema.optional(),
  /** The reply ends before the first of these. */
  stop: z.array(z.string()).optional(),
});
export type Question = z.infer<typeof questionSchema>;

export const tokenCountSchema = z.object({
  promptTokens: z.int(),
  replyTokens: z.int(),
  /** It reached `maxTokens`, or the end of the context. */
  isCutShort: z.boolean(),
});

const endingSchema = tokenCountSchema.extend({
  /** The pace after the first token, if the reply has enough tokens to tell. */
  tokensPerSecond: z.number().nullish(),
});
export type Answer = z.infer<typeof endingSchema> & { text: string };

/** A line of a session's standard output. */
export const saidSchema = z.union([
  z.object({ ready: z.literal(true) }),
  z.object({ text: z.string() }),
  z.object({ ending: endingSchema }),
  z.object({ failure: z.object({ code: z.string(), summary: z.string() }) }),
]);
export type Said = z.infer<typeof saidSchema>;
export const SAID_PREFIX = 'said ';

/** A quant that stays in memory, and answers one question at a time. */
export interface Session {
  /** After a fault or an abort, the session is over. A question that is merely refused leaves it as it was. */
  answer(question: Question, listening: { signal: AbortSignal; onText?: (piece: string) => void }): Promise<Answer>;
  isOpen(): boolean;
  close(): Promise<void>;
}
