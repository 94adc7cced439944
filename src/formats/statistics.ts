import { sum } from '../support/format.js';

/** Fewer windows than this say little about their spread, so the positions are then cut into this many runs. */
const MIN_GROUPS = 4;

/** The standard error of the mean of all values. Neighbouring positions are alike, so each window counts as one draw. */
export function standardError(windows: readonly (readonly number[])[]): number {
  const all = windows.flat();
  const edgeOf = (at: number): number => Math.floor((at * all.length) / MIN_GROUPS);
  const groups =
    windows.length >= MIN_GROUPS
      ? windows
      : Array.from({ length: MIN_GROUPS }, (_, at) => all.slice(edgeOf(at), edgeOf(at + 1)));
  const mean = sum(all) / all.length;
  const squares = sum(groups.map((group) => (sum(group) - mean * group.length) ** 2));
  return Math.sqrt((squares * groups.length) / (groups.length - 1)) / all.length;
}

/** The least value that at least this share of them do not exceed. */
export function percentile(values: readonly number[], share: number): number {
  return Float64Array.from(values).sort()[Math.ceil(share * values.length) - 1] ?? NaN;
}
