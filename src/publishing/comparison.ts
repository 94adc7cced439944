import {
  type Measured,
  describeText,
  formatKlWithError,
  groupComparable,
  isClearlyCloser,
} from '../formats/measurement.js';
import { modelName } from '../model/names.js';
import { formatBytes } from '../support/format.js';
import type { Chart } from './chart/render.js';

export interface Contender {
  name: string;
  /** For the chart, which has no room for a long name. */
  label?: string;
  bytes: number;
  scores: Measured;
}

export interface Standings {
  /** Ours that were measured on the same tokens as any of the others. */
  ours: Contender[];
  /** A plain sentence or two on each of the others. They hold a stranger's names. */
  verdicts: string[];
  chart: Chart | undefined;
}

/** Sizes within this share of each other count as the same. */
const SAME_SIZE = 0.01;

/** Sets other people's quants beside ours, and takes no side. */
export function standingsOf(sourceId: string, others: Contender[], all: Contender[]): Standings {
  const groups = groupComparable([...others, ...all], (it) => it.scores).filter((it) =>
    others.some((one) => it.includes(one)),
  );
  const oursBeside = (other: Contender): Contender[] =>
    groups.find((it) => it.includes(other))?.filter((it) => all.includes(it)) ?? [];
  const [shown = []] = groups;
  const chart = shown[0] && {
    title: `${modelName(sourceId)}, compared`,
    caption: `On ${describeText({ ...shown[0].scores, longWindow: undefined })}`,
    points: shown.map((it) => ({
      ...{ bytes: it.bytes, kl: it.scores.kl, klError: it.scores.klError },
      ...{ label: it.label ?? it.name, series: all.includes(it) ? 'Ours' : 'Others' },
    })),
  };
  const ours = all.filter((it) => groups.flat().includes(it));
  return { ours, chart, verdicts: others.flatMap((it) => verdictOn(it, oursBeside(it)) ?? []) };
}

function verdictOn(other: Contender, ours: Contender[]): string | undefined {
  const isNoLarger = (one: Contender, than: Contender): boolean => one.bytes <= (1 + SAME_SIZE) * than.bytes;
  const beats = (one: Contender, loser: Contender): boolean =>
    isNoLarger(one, loser) &&
    (isClearlyCloser(one.scores, loser.scores) ||
      (!isNoLarger(loser, one) && !isClearlyCloser(loser.scores, one.scores)));
  const figures = ({ bytes, scores }: Contender): string => `KL ${formatKlWithError(scores)} at ${formatBytes(bytes)}`;
  const nearest = ours.toSorted((a, b) => Math.abs(a.bytes - other.bytes) - Math.abs(b.bytes - other.bytes));

  const beaten = nearest.find((it) => beats(other, it));
  if (beaten) return `${other.name} is better than our ${beaten.name}: ${figures(other)}, against ${figures(beaten)}.`;
  const winner = nearest.find((it) => beats(it, other));
  if (winner) return `Our ${winner.name} is better than ${other.name}: ${figures(winner)}, against ${figures(other)}.`;
  const twin = nearest.find((it) => isNoLarger(it, other) && isNoLarger(other, it));
  if (twin) return `${other.name} and our ${twin.name} are tied within the error.`;
  return ours.length > 0 ? `None of ours has the size of ${other.name}, so the chart must decide.` : undefined;
}
