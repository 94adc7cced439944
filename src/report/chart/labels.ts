export interface Spot {
  x: number;
  y: number;
}

/** A rectangle, by its centre. */
export interface Box extends Spot {
  width: number;
  height: number;
}

/** In order of preference: the curve falls to the right, so there is most room above and to the right of it. */
const DIRECTIONS = [
  [1, -1],
  [1, 0],
  [-1, 1],
  [-1, 0],
  [0, -1],
  [0, 1],
  [1, 1],
  [-1, -1],
] as const;
const GAPS = [13, 30, 55, 85, 120, 160];
const DOT_SIZE = 22;

/** Gives each label the nearest place by its point that is inside `frame` and covers no point and no other label. */
export function placeLabels<T extends Box>(labels: readonly T[], frame: Box): (T & { box: Box; far: boolean })[] {
  const taken: Box[] = labels.map(({ x, y }) => ({ x, y, width: DOT_SIZE, height: DOT_SIZE }));
  return labels.map((label) => {
    const { width, height } = label;
    const candidates = GAPS.flatMap((gap) =>
      DIRECTIONS.map(([dx, dy]) => {
        const reach = dx && dy ? gap / 2 : gap;
        const box = { x: label.x + dx * (width / 2 + gap), y: label.y + dy * (height / 2 + reach), width, height };
        const covered = taken.reduce((area, other) => area + overlap(box, other), 0);
        const outside = width * height - overlap(box, frame);
        return { box, far: gap !== GAPS[0], cost: Math.round(covered + 10 * outside) };
      }),
    );
    const { box, far } = candidates.reduce((best, it) => (it.cost < best.cost ? it : best));
    taken.push(box);
    return { ...label, box, far };
  });
}

export function overlap(a: Box, b: Box): number {
  const along = (axis: keyof Spot, size: 'width' | 'height'): number =>
    Math.max(0, Math.min(a[size], b[size], (a[size] + b[size]) / 2 - Math.abs(a[axis] - b[axis])));
  return along('x', 'width') * along('y', 'height');
}
