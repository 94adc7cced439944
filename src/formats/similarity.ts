import { type Measurement, type Similarity, formatTop1, similarityOf } from './measurement.js';

/** The least that the pick may have, if any variant reaches it. */
export const GOOD_SIMILARITY = 0.995;
/** Healthy quants of two bits stay well above this. */
const RUINED_BELOW = 0.5;

const GRADES = [
  [0.999, 'Practically the same as the source'],
  [GOOD_SIMILARITY, 'Very close to the source'],
  [0.98, 'A small loss, which can change close rankings'],
  [0.9, 'A clear loss, for when nothing larger fits'],
] as const;

export function ruinOf({ metric, similarity }: Similarity): string | undefined {
  return similarity < RUINED_BELOW
    ? `Its ${metric} with the source is only ${formatSimilarity(similarity)}.`
    : undefined;
}

/** Says in plain words what the figures mean. */
export function verdictOnSimilarity({ metric, similarity, top1 }: Similarity): string {
  const grade = GRADES.find(([limit]) => similarity >= limit)?.[1] ?? 'A heavy loss, and a last resort';
  const what = metric === 'cosine' ? 'Its vectors have a cosine similarity' : 'Its scores have a correlation';
  return `${grade}. ${what} of ${formatSimilarity(similarity)} with the source's, and it puts the same passage first for ${formatTop1(top1)} of queries.`;
}

/** Rounded down, so that no loss reads as none. */
function formatSimilarity(similarity: number): string {
  return (Math.floor(similarity * 1e4 + 1e-6) / 1e4).toFixed(4);
}

/** The headings and the cells of a table of these figures. */
export const SIMILARITY_COLUMNS = ['Similarity', 'Worst', 'Top-1'];

export function similarityCells({ similarity, worstSimilarity, top1 }: Similarity): string[] {
  return [formatSimilarity(similarity), formatSimilarity(worstSimilarity), formatTop1(top1)];
}

/** Such as `The cosine similarity to the source's vectors, over 64 passages of WikiText-2 test set.` */
export function describeSimilarity({ metric, samples, text }: Similarity & { text: { name: string } }): string {
  return metric === 'cosine'
    ? `The cosine similarity to the source's vectors, over ${samples} passages of ${text.name}.`
    : `The correlation with the source's scores, over ${samples} pairs of a query and a passage of ${text.name}.`;
}

/** The smallest good one of variants in order of size, or else the closest. */
export function pickBySimilarity<T extends { measurement?: Measurement; ruined?: boolean }>(
  all: readonly T[],
): T | undefined {
  const figureOf = (it: T): number => similarityOf(it)?.similarity ?? -Infinity;
  const sound = all.filter((it) => !it.ruined && similarityOf(it));
  return sound.find((it) => figureOf(it) >= GOOD_SIMILARITY) ?? sound.sort((a, b) => figureOf(b) - figureOf(a))[0];
}

/** With its headings. There is none unless a variant was measured in this way. */
export function similarityTable(
  variants: readonly { label: string; measurement?: Measurement }[],
): { rows: string[][]; legend: string } | undefined {
  const [first] = variants.flatMap((it) => similarityOf(it) ?? []);
  const rows = variants.flatMap((it) => {
    const figures = similarityOf(it);
    return figures ? [[it.label, ...similarityCells(figures)]] : [];
  });
  return first && { rows: [['Quant', ...SIMILARITY_COLUMNS], ...rows], legend: describeSimilarity(first) };
}
