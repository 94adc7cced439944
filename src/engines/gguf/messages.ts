import { z } from 'zod';
import { recipeSchema } from '../../model/recipe.js';

/** What the engine's process is asked to do. It is the process's one argument. */
export const orderSchema = z.discriminatedUnion('action', [
  z.object({ action: z.literal('probe') }),
  z.object({
    action: z.literal('quantize'),
    name: z.string(),
    recipe: recipeSchema,
    sourceDir: z.string(),
    /** The 16-bit GGUF, made first if it is not there. */
    converted: z.string(),
    output: z.string(),
  }),
]);
export type Order = z.infer<typeof orderSchema>;

const reportSchema = z.discriminatedUnion('event', [
  z.object({ event: z.literal('converting'), fraction: z.number() }),
  z.object({ event: z.literal('done'), version: z.string() }),
  z.object({ event: z.literal('failed'), code: z.string(), message: z.string() }),
]);
export type Report = z.infer<typeof reportSchema>;

const MARK = 'quantsmith: ';

/** It starts a line of its own, as llama.cpp may have left one unfinished. */
export function formatReport(report: Report): string {
  return `\n${MARK}${JSON.stringify(report)}\n`;
}

export function parseReport(line: string): Report | undefined {
  try {
    return line.startsWith(MARK) ? reportSchema.parse(JSON.parse(line.slice(MARK.length))) : undefined;
  } catch {
    return undefined;
  }
}
