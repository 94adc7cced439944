// Reads data format 1, in which every job had variants, and a problem was one text.
import { z } from 'zod';
import { withRuinMark } from '../publishing/manifest.js';
import { type Explanation, sentences } from '../support/errors.js';
import { FORMAT_VERSION } from './schemas.js';

const TRIAL_ACTIVITIES = ['chat', 'speed test', 'drawing test'] as const;
/** Marks the sentences of a problem that members were not shown. */
const FOR_OPERATORS =
  /\boperator\b|(?<!\S)\/(retry|release|resume|unblock)\b|\bquantsmith (doctor|setup|worker)\b|\b(HF|PYTHON|EXLLAMAV\d|LLAMA_CPP|CALIBRATION)_[A-Z_]+\b/i;

const variantSchema = z.looseObject({
  recipe: z.looseObject({ label: z.string() }),
  tries: z.int(),
  attended: z.boolean().optional(),
  result: z.looseObject({ warnings: z.array(z.string()) }).optional(),
  error: z.looseObject({ message: z.string() }).optional(),
  errand: z.looseObject({ quant: z.looseObject({ revision: z.string() }) }).optional(),
});
const oldJobSchema = z.looseObject({
  source: z.looseObject({ private: z.boolean() }),
  purpose: z.looseObject({ kind: z.enum(['comparison', ...TRIAL_ACTIVITIES]), place: z.int().optional() }).optional(),
  variants: z.array(variantSchema),
});
const documentSchema = z.looseObject({
  version: z.literal(1),
  jobs: z.array(oldJobSchema).optional(),
  pause: z.looseObject({ reason: z.string().optional() }).nullish(),
});

/** The same document in the present format, to be parsed by its schema. Nothing if it is not of format 1. */
export function fromFormat1(json: unknown): object | undefined {
  const old = documentSchema.safeParse(json).data;
  if (!old) return undefined;
  const pause = old.pause?.reason === undefined ? old.pause : { ...old.pause, reason: explained(old.pause.reason) };
  return { ...old, version: FORMAT_VERSION, pause, jobs: old.jobs?.map(upgradedJob) };
}

function upgradedJob(job: z.infer<typeof oldJobSchema>): object {
  const { purpose, source } = job;
  const items = job.variants.map(({ tries, attended, result, error, ...variant }) => ({
    ...variant,
    failedRuns: tries,
    runInFlight: attended,
    result: result && withRuinMark(result),
    error: error && { ...error, ...explained(error.message) },
  }));
  if (!purpose) return { ...job, kind: 'quantize', variants: items };

  const isComparison = purpose.kind === 'comparison';
  const errands = items.map(({ errand, ...item }) => ({
    ...item,
    label: item.recipe.label,
    // Whether a compared quant was private is not known, and only an admin could have asked for one that was.
    quant: { ...errand?.quant, private: isComparison || source.private, branch: errand?.quant.revision },
  }));
  if (isComparison) return { ...job, ...purpose, kind: 'compare', errands };
  const question = items[0]?.errand;
  return {
    ...job,
    ...question,
    ...purpose,
    kind: 'trial',
    activity: purpose.kind,
    variantIndex: purpose.place,
    errands,
  };
}

function explained(message: string): Explanation {
  const all = message.split(/(?<=[.;])\s+(?![^()]*\))/);
  const forOperators = all.filter((it) => FOR_OPERATORS.test(it));
  if (forOperators.length === 0) return { summary: message };
  const summary = sentences(...all.filter((it) => !forOperators.includes(it))).replace(/;$/, '.');
  return {
    summary: summary || "Something in the bot's set-up needed an admin's attention.",
    operatorAdvice: sentences(...forOperators),
  };
}
