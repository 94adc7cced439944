import { z } from 'zod';
import { formatKl } from '../support/format.js';
import { repliesSchema } from './replies/figures.js';

/** Only the end of the long window is scored, as its start shows nothing that the others do not. */
export const LONG_WINDOW_SCORED = 1024;

/** JSON writes whatever is not finite as `null`. */
export const figure = z
  .number()
  .nullable()
  .transform((it) => it ?? NaN);

/** How the text was cut. The first release did not record it, and measured plain text in short windows. */
const details = {
  /** `chat`: the text was the assistant's turn in the model's own chat template. */
  framing: z.enum(['plain', 'chat']).optional(),
  /** The end of the one long window, if there was one. `tokens` is its whole length. */
  longWindow: z.object({ tokens: z.int(), kl: z.number(), sourcePerplexity: z.number() }).optional(),
};

/** A variant against its source, on the same tokens. A figure is NaN if the variant's output was not finite. */
export const scoresSchema = z.object({
  /** Mean KL(source ‖ variant) per token, in nats. */
  kl: figure,
  /** Its standard error, over windows. */
  klError: figure,
  /** One position in a hundred has more KL than this. */
  klP99: figure,
  perplexity: figure,
  sourcePerplexity: z.number(),
  /** The share of positions, from 0 to 1, at which both rank the same token first. */
  top1: figure,
  /** The positions that were scored. */
  tokens: z.int().positive(),
  ...details,
});
export type Scores = z.infer<typeof scoresSchema>;

export const measuredSchema = z.object({
  status: z.literal('measured'),
  /** Two texts may share a name, but not a digest. */
  text: z.object({ name: z.string(), digest: z.string() }),
  kl: z.number(),
  klError: z.number().optional(),
  klP99: z.number().optional(),
  perplexity: z.number(),
  sourcePerplexity: z.number(),
  top1: z.number(),
  tokens: z.int(),
  ...details,
  replies: repliesSchema.optional(),
});
export type Measured = z.infer<typeof measuredSchema>;

/** An embedding model's or a reranker's variant against its source. A figure is NaN if its output was not finite. */
export const similaritySchema = z.object({
  /** Between the two vectors of each passage, or between the two scores of all pairs of a query and a passage. */
  metric: z.enum(['cosine', 'correlation']),
  similarity: figure,
  /** That of the worst passage, or of the worst query. */
  worstSimilarity: figure,
  /** The share of queries, from 0 to 1, for which both put the same passage first. */
  top1: figure,
  samples: z.int().positive(),
});
export type Similarity = z.infer<typeof similaritySchema>;

const measuredSimilaritySchema = similaritySchema.extend(measuredSchema.pick({ status: true, text: true }).shape);
export type MeasuredSimilarity = z.infer<typeof measuredSimilaritySchema>;

export const measurementSchema = z.union([
  measuredSchema,
  measuredSimilaritySchema,
  z.object({ status: z.literal('unmeasured'), reason: z.string(), operatorAdvice: z.string().optional() }),
]);
export type Measurement = z.infer<typeof measurementSchema>;

/** `lost`: the source has a chat template and the variant does not. `tools`: it has one that renders tool calls. */
export const chatSupportSchema = z.enum(['none', 'lost', 'chat', 'tools']);
export type ChatSupport = z.infer<typeof chatSupportSchema>;

export function measuredOf(it: { measurement?: Measurement } | undefined): Measured | undefined {
  return it?.measurement && 'kl' in it.measurement ? it.measurement : undefined;
}

export function similarityOf(it: { measurement?: Measurement } | undefined): MeasuredSimilarity | undefined {
  return it?.measurement && 'similarity' in it.measurement ? it.measurement : undefined;
}

/** Groups items whose figures may stand in one table: same text, same tokens. The largest group comes first. */
export function groupComparable<T>(items: readonly T[], measurementOf: (item: T) => Measured | undefined): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const measured = measurementOf(item);
    const key =
      measured &&
      [measured.text.digest, measured.tokens, measured.framing ?? 'plain', measured.longWindow?.tokens].join();
    if (key) groups.set(key, [...(groups.get(key) ?? []), item]);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length);
}

export type Divergence = Pick<Measured, 'kl' | 'klError'>;

/** Whether `one` has less KL than `other` by more than the standard error of their difference. */
export function isClearlyCloser(one: Divergence, other: Divergence): boolean {
  return other.kl - one.kl > Math.hypot(one.klError ?? 0, other.klError ?? 0);
}

/** The standard error, to the KL's own last digit or to its first, whichever is finer. */
function formatKlError({ kl, klError }: Divergence): string {
  if (klError === undefined) return '';
  const decimalsOf = (value: number, digits: number): number => digits - 1 - Math.floor(Math.log10(value));
  return `±${klError.toFixed(Math.min(6, Math.max(2, decimalsOf(kl, 2), decimalsOf(klError, 1))))}`;
}

/** Such as `0.057 ±0.003`. */
export function formatKlWithError(figures: Divergence): string {
  return [formatKl(figures.kl), formatKlError(figures)].filter(Boolean).join(' ');
}

export function formatP99({ klP99 }: Measured): string {
  return klP99 === undefined ? '-' : formatKl(klP99);
}

/** Such as `8,176 tokens of WikiText-2 test set, in the chat template`. */
export function describeText({ tokens, text, framing, longWindow }: Measured): string {
  const count = (value: number): string => value.toLocaleString('en-US');
  return [
    `${count(tokens)} tokens of ${text.name}`,
    ...(framing === undefined ? [] : [framing === 'chat' ? 'in the chat template' : 'as plain text']),
    ...(longWindow ? [`with one window of ${count(longWindow.tokens)}`] : []),
  ].join(', ');
}

export function formatPerplexity(perplexity: number): string {
  if (perplexity >= 1e5) return perplexity.toExponential(0);
  return perplexity.toFixed(perplexity >= 1000 ? 0 : perplexity >= 100 ? 1 : 2);
}

export function formatTop1(top1: number): string {
  return `${(top1 * 100).toFixed(1)}%`;
}
