import { z } from 'zod';

/** JSON writes whatever is not finite as `null`. */
const figure = z
  .number()
  .nullable()
  .transform((it) => it ?? NaN);

/** A variant against its source, on the same tokens. A figure is NaN if the variant's output was not finite. */
export const scoresSchema = z.object({
  /** Mean KL(source ‖ variant) per token, in nats. */
  kl: figure,
  perplexity: figure,
  sourcePerplexity: z.number(),
  /** The share of positions, from 0 to 1, at which both rank the same token first. */
  top1: figure,
  /** The positions that were scored. */
  tokens: z.int().positive(),
});
export type Scores = z.infer<typeof scoresSchema>;

const measuredSchema = z.object({
  status: z.literal('measured'),
  /** Two texts may share a name, but not a digest. */
  text: z.object({ name: z.string(), digest: z.string() }),
  kl: z.number(),
  perplexity: z.number(),
  sourcePerplexity: z.number(),
  top1: z.number(),
  tokens: z.int(),
});
export type Measured = z.infer<typeof measuredSchema>;

export const measurementSchema = z.discriminatedUnion('status', [
  measuredSchema,
  z.object({ status: z.literal('unmeasured'), reason: z.string() }),
]);
export type Measurement = z.infer<typeof measurementSchema>;

/** `lost`: the source has a chat template and the variant does not. `tools`: it has one that renders tool calls. */
export const chatSupportSchema = z.enum(['none', 'lost', 'chat', 'tools']);
export type ChatSupport = z.infer<typeof chatSupportSchema>;

export function measuredOf(it: { measurement?: Measurement } | undefined): Measured | undefined {
  return it?.measurement?.status === 'measured' ? it.measurement : undefined;
}

/** Groups items whose figures may stand in one table: same text, same tokens. The largest group comes first. */
export function groupComparable<T>(items: readonly T[], measurementOf: (item: T) => Measured | undefined): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const measured = measurementOf(item);
    const key = measured && `${measured.text.digest} ${measured.tokens}`;
    if (key) groups.set(key, [...(groups.get(key) ?? []), item]);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length);
}

/** Two significant digits: the rest would change with the text. */
export function formatKl(kl: number): string {
  return kl < 1e-5 ? '<0.00001' : kl.toFixed(Math.max(2, 1 - Math.floor(Math.log10(kl))));
}

export function formatPerplexity(perplexity: number): string {
  if (perplexity >= 1e5) return perplexity.toExponential(0);
  return perplexity.toFixed(perplexity >= 1000 ? 0 : perplexity >= 100 ? 1 : 2);
}

export function formatTop1(top1: number): string {
  return `${(top1 * 100).toFixed(1)}%`;
}
