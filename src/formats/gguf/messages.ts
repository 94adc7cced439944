import { z } from 'zod';
import { scoresSchema } from '../measurement.js';
import { recipeSchema } from '../recipe.js';

const placesSchema = z.object({
  name: z.string(),
  sourceDir: z.string(),
  /** The 16-bit GGUF. Unless llama.cpp's converter made it, it is made when it is needed and not there. */
  converted: z.string(),
  isUpstream: z.boolean(),
  /** Shards are named after it. */
  output: z.string(),
});
export type Paths = z.infer<typeof placesSchema>;

/** What the engine's process is asked to do. It is the process's one argument. */
export const childRequestSchema = z.discriminatedUnion('action', [
  z.object({ action: z.literal('probe') }),
  placesSchema.extend({ action: z.literal('quantize'), recipe: recipeSchema, fileLimitBytes: z.number() }),
  placesSchema.extend({
    action: z.literal('measure'),
    textPath: z.string(),
    maxTokens: z.int(),
    /** The source's, computed first if they are not there. */
    distributions: z.string(),
  }),
  placesSchema.extend({
    action: z.literal('reply'),
    promptPath: z.string(),
    replyPath: z.string(),
    maxTokens: z.int(),
  }),
]);
export type ChildRequest = z.infer<typeof childRequestSchema>;
export type RequestTo<Action> = Extract<ChildRequest, { action: Action }>;

const reportSchema = z.discriminatedUnion('event', [
  z.object({ event: z.literal('converting'), fraction: z.number() }),
  z.object({ event: z.literal('scoring'), model: z.enum(['source', 'variant']), done: z.int(), total: z.int() }),
  z.object({ event: z.literal('scored'), scores: scoresSchema }),
  z.object({ event: z.literal('replying'), tokens: z.int() }),
  z.object({ event: z.literal('done'), version: z.string() }),
  z.object({ event: z.literal('failed'), code: z.string(), message: z.string() }),
]);
export type ChildMessage = z.infer<typeof reportSchema>;

const MARK = 'quantsmith: ';

/** It starts a line of its own, as llama.cpp may have left one unfinished. */
export function formatReport(report: ChildMessage): string {
  return `\n${MARK}${JSON.stringify(report)}\n`;
}

export function parseReport(line: string): ChildMessage | undefined {
  try {
    return line.startsWith(MARK) ? reportSchema.parse(JSON.parse(line.slice(MARK.length))) : undefined;
  } catch {
    return undefined;
  }
}
