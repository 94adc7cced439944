import { z } from 'zod';
import { provenanceSchema } from '../../model/provenance.js';
import { purposeSchema } from '../../model/purpose.js';
import { explanationSchema } from '../../support/errors.js';
import { parseJson } from '../../support/text.js';
import { scoresSchema } from '../measurement.js';
import { recipeSchema } from '../recipe.js';

const baseSchema = z.object({
  /** llama.cpp's CUDA or Vulkan backend. With it, models run on the GPU. */
  gpuLibrary: z.string().optional(),
});

export const pathsSchema = baseSchema.extend({
  name: z.string(),
  provenance: provenanceSchema.optional(),
  sourceDir: z.string(),
  /** The 16-bit GGUF. The child creates it if it is missing, unless `isUpstream` says that our converter is not its maker. */
  converted: z.string(),
  isUpstream: z.boolean(),
  /** The output's path, from which shard names are derived. */
  output: z.string(),
});
export type Paths = z.infer<typeof pathsSchema>;

/** The child process's only argument. */
export const childRequestSchema = z.discriminatedUnion('action', [
  baseSchema.extend({ action: z.literal('probe') }),
  pathsSchema.extend({
    action: z.literal('calibrate'),
    recipe: recipeSchema,
    calibrationDir: z.string(),
    /** A JSON file of the calibration text. */
    inputPath: z.string(),
  }),
  pathsSchema.extend({
    action: z.literal('quantize'),
    recipe: recipeSchema,
    fileLimitBytes: z.number(),
    /** Only for a calibrated recipe. */
    calibrated: z.object({ calibrationDir: z.string(), workDir: z.string(), layoutPath: z.string() }).optional(),
  }),
  pathsSchema.extend({
    action: z.literal('measure'),
    textPath: z.string(),
    evaluation: z.object({ maxTokens: z.int(), inChat: z.boolean(), withLongWindow: z.boolean() }),
    /** The file of the source's predictions, which is computed if it is missing. */
    distributions: z.string(),
    /** Someone else made it, so it is first checked against the source. */
    isForeign: z.boolean().optional(),
  }),
  pathsSchema.extend({
    action: z.literal('similarity'),
    kind: purposeSchema.shape.kind,
    textPath: z.string(),
    maxTokens: z.int(),
    /** The file of the source's vectors or scores, which is computed if it is missing. */
    sourceOutputs: z.string(),
    answerPath: z.string(),
  }),
  pathsSchema.extend({ action: z.literal('replies'), examPath: z.string(), answerPath: z.string() }),
  pathsSchema.extend({ action: z.literal('predict'), probePath: z.string(), answerPath: z.string() }),
  pathsSchema.extend({
    action: z.literal('reply'),
    promptPath: z.string(),
    replyPath: z.string(),
    maxTokens: z.int(),
  }),
  baseSchema.extend({ action: z.literal('converse'), output: z.string() }),
]);
export type ChildRequest = z.infer<typeof childRequestSchema>;
export type RequestTo<Action> = Extract<ChildRequest, { action: Action }>;

/** The steps of calibrating, and then those of making a calibrated variant. */
const stepSchema = z.enum([
  'imatrix',
  'feedback',
  'sensitivity',
  'stock',
  'errors',
  'head',
  'layout',
  'check',
  'rounding',
]);
export type Step = z.infer<typeof stepSchema>;
export type OnStep = (step: Step, done: number, total: number) => void;
/** The steps that are to come, in their order, each with a guess at its time. */
const planSchema = z.array(z.object({ step: stepSchema, ms: z.number() }));
export type StepPlan = z.infer<typeof planSchema>;

const messageSchema = z.discriminatedUnion('event', [
  z.object({ event: z.literal('plan'), steps: planSchema }),
  z.object({ event: z.literal('step'), step: stepSchema, done: z.number(), total: z.int() }),
  z.object({ event: z.literal('converting'), fraction: z.number() }),
  z.object({ event: z.literal('scoring'), model: z.enum(['source', 'variant']), done: z.int(), total: z.int() }),
  z.object({ event: z.literal('scored'), scores: scoresSchema }),
  z.object({ event: z.literal('replying'), tokens: z.int() }),
  z.object({
    event: z.literal('done'),
    version: z.string(),
    devices: z.array(z.string()).optional(),
    nsPerWeight: z.number().optional(),
  }),
  // A process that an earlier release started may be adopted, so the summary keeps its old name.
  explanationSchema
    .omit({ summary: true })
    .extend({ event: z.literal('failed'), code: z.string(), message: z.string() }),
]);
export type ChildMessage = z.infer<typeof messageSchema>;

const PREFIX = 'quantsmith: ';

/** Starts with a newline, as llama.cpp may have left a line unfinished. */
export function formatMessage(message: ChildMessage): string {
  return `\n${PREFIX}${JSON.stringify(message)}\n`;
}

export function parseMessage(line: string): ChildMessage | undefined {
  return line.startsWith(PREFIX) ? parseJson(messageSchema, line.slice(PREFIX.length)) : undefined;
}
