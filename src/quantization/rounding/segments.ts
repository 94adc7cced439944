/** The columns that are rounded together: the widest block of any type. */
export const PANEL = 256;
/** The narrowest block of any type. */
export const BLOCK = 32;
/** Columns further apart than this are treated as unrelated, which bounds the time and memory of a wide layer. */
export const SEGMENT_WIDTH = 2048;

/** A run of columns whose covariance is kept. */
export interface Segment {
  left: number;
  width: number;
}

export function segmentsOf(width: number): Segment[] {
  return runsOf(width, PANEL * Math.ceil(width / Math.ceil(width / SEGMENT_WIDTH) / PANEL));
}

/** Cuts a width into runs of `step`. The last may be shorter. */
export function runsOf(width: number, step: number): Segment[] {
  return Array.from({ length: Math.ceil(width / step) }, (_, at) => ({
    left: at * step,
    width: Math.min(step, width - at * step),
  }));
}

/**
 * The order in which to round columns: the largest inputs first, while most columns can still make up for their errors.
 * Each panel stays together, and so does each group that shares a scale. A short panel comes last.
 */
export function roundingOrder(
  sizes: Float32Array,
  spans = [PANEL, 4 * BLOCK, 2 * BLOCK, BLOCK, BLOCK / 2, 1],
): Int32Array {
  const [span, ...finer] = spans;
  if (span === undefined) return Int32Array.of(0);
  const runs = runsOf(sizes.length, span).map(({ left, width }) => {
    const own = sizes.subarray(left, left + width);
    return { left, own, total: own.reduce((a, b) => a + b) };
  });
  runs.sort((a, b) => b.own.length - a.own.length || b.total - a.total);
  return Int32Array.from(runs.flatMap(({ left, own }) => Array.from(roundingOrder(own, finer), (at) => left + at)));
}
