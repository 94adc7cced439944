import { formatNamed, titleOf } from '../../formats/index.js';
import {
  type Measured,
  type MeasuredSimilarity,
  describeText,
  groupComparable,
  isClearlyCloser,
  measuredOf,
  similarityOf,
} from '../../formats/measurement.js';
import { holdsUp } from '../../formats/replies/figures.js';
import { pickBySimilarity } from '../../formats/similarity.js';
import { modelName } from '../../model/names.js';
import type { Source } from '../../model/source.js';
import type { Chart } from '../chart/render.js';
import type { ManifestVariant } from '../manifest.js';

/** A variant, and where it is. */
export interface Sibling extends ManifestVariant {
  /** The name of its repo or folder. */
  home: string;
  link: string;
}

export type Named = Sibling & { name: string };
type Scored = Named & { scores: Measured };

/** The variants of one source commit in one format, arranged the same way whichever of their cards is asking. */
export interface Family {
  /** Smallest first. */
  all: Named[];
  /** Each holds variants whose figures compare. The first, which is the largest, decides the chart and the pick. */
  groups: Scored[][];
  /** An embedding model's or a reranker's. */
  similar: (Named & { figures: MeasuredSimilarity })[];
  unmeasured: Named[];
  pick: Named | undefined;
}

/** The most KL divergence that the pick may have, if any variant stays within it. */
export const GOOD_KL = 0.05;

export function familyOf(siblings: readonly Sibling[]): Family {
  const all = siblings
    .toSorted((a, b) => a.bytes - b.bytes || (a.link < b.link ? -1 : 1))
    .map((it) => ({ ...it, name: nameAmong(siblings, it) }));
  const scored = all.flatMap((it) => {
    const scores = measuredOf(it);
    return scores ? [{ ...it, scores }] : [];
  });
  const groups = groupComparable(scored, (it) => it.scores);
  const [largest = []] = groups;
  const similar = all.flatMap((it) => {
    const figures = similarityOf(it);
    return figures ? [{ ...it, figures }] : [];
  });
  return {
    all,
    groups,
    similar,
    unmeasured: all.filter((it) => it.measurement?.status !== 'measured'),
    pick: largest.length > 1 ? pickFrom(largest) : similar.length > 1 ? pickBySimilarity(similar) : undefined,
  };
}

export type Point = Pick<Scored, 'name' | 'recipe' | 'bytes' | 'scores'>;

export function chartOf(source: Source, { groups }: { groups: Point[][] }): Chart | undefined {
  const [group = []] = groups;
  const [first] = group;
  if (!first) return undefined;
  return {
    title: `${modelName(source.id)}, ${titleOf(first.recipe.format)}`,
    caption: `On ${describeText({ ...first.scores, longWindow: undefined })}`,
    points: group
      .toSorted((a, b) => a.bytes - b.bytes)
      .map(({ name, bytes, scores }) => ({ label: name, bytes, kl: scores.kl, klError: scores.klError })),
  };
}

export function measuredOn(scores: Measured): string {
  return `Measured on ${describeText(scores)}`;
}

/** The group is in order of size, so a larger variant is picked only if it is clearly closer to the source. */
export function pickFrom<T extends { scores: Measured; ruined?: boolean }>(all: T[]): T | undefined {
  const sound = all.filter((it) => !it.ruined);
  const steady = sound.filter(({ scores }) => holdsUp(scores.replies));
  const group = steady.length > 0 ? steady : sound;
  return (
    group.find((it) => isGoodQuant(it.scores)) ??
    group.find((it) => !group.some((other) => isClearlyCloser(other.scores, it.scores)))
  );
}

export function isGoodQuant({ kl, replies }: Measured): boolean {
  return Math.max(kl, replies?.kl ?? 0) <= GOOD_KL && holdsUp(replies);
}

/** Two recipes with one label are told apart as their repos are: `4.00bpw` and `4.00bpw-h8`. */
function nameAmong(siblings: readonly Sibling[], { recipe: { label, format }, home }: Sibling): string {
  if (siblings.filter((it) => it.recipe.label === label).length === 1) return label;
  const [, ...after] = home.split(formatNamed(format).sharesRepo ? format.toUpperCase() : label);
  return label + (after.at(-1) ?? '');
}
