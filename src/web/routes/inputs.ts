// The inputs that several routes share. They have the bounds of the slash options.
import { z } from 'zod';
import { FORMAT_NAMES } from '../../formats/index.js';
import { schemaOf } from '../../formats/option.js';
import { RECIPE_OPTIONS } from '../../formats/request.js';
import { CACHE_TYPES } from '../../formats/run/setup.js';
import { jobIdSchema } from '../../store/job.js';

export const link = z.string().min(1).max(500);
export const jobId = z.coerce.number().int().positive();
/** A trial has a name instead of a number. */
export const jobOrTrialId = z.union([jobId, jobIdSchema], "must be a job's number or a trial's id");
export const memberId = z.string().regex(/^\w{1,20}$/);
export const page = z.coerce.number().int().nonnegative().default(0);
export const format = z.enum(FORMAT_NAMES);
export const bpw = z.union([z.string().max(200), z.number().transform(String)]);

const memory = z.coerce.number().min(1).max(10_000);
export const setupShape = {
  ...{ vram: memory.optional(), ram: memory.optional(), mac: memory.optional() },
  context: z.coerce.number().int().min(256).max(10_000_000).optional(),
  cache: z.enum(CACHE_TYPES).optional(),
};

/** The options of `/quant` and `/watch`. */
export const requestShape = {
  ...Object.fromEntries(RECIPE_OPTIONS.map((it) => [it.name, schemaOf(it).optional().describe(it.description)])),
  ...setupShape,
  bpw: bpw.optional(),
  format: format.optional(),
  size: z.string().max(20).optional(),
  category: z.string().max(32).optional(),
  prompt: z.string().max(1000).optional(),
  private: z.boolean().optional(),
};

export const wishSchema = z.strictObject({
  url: link,
  ...requestShape,
  base: link.optional(),
  free: z.boolean().optional(),
});

export const pageSchema = z.object({ index: z.int(), count: z.int() });
export const done = z.object({ ok: z.literal(true) });
export const DONE = { ok: true } as const;
