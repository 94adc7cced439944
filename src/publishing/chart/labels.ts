import { sum } from '../../support/format.js';

export interface Position {
  x: number;
  y: number;
}

/** A rectangle, by its centre. */
export interface Box extends Position {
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
const GAPS = [16, 32, 55, 85, 120, 160];
const DOT_SIZE = 22;

/** Puts each label as near to its point as it can, inside `frame`, so that neither it nor its line covers anything. */
export function placeLabels<T extends Box>(labels: readonly T[], frame: Box): (T & { box: Box })[] {
  const taken: Box[] = labels.map(({ x, y }) => ({ x, y, width: DOT_SIZE, height: DOT_SIZE }));
  return labels.map((label, index) => {
    const { width, height } = label;
    const others = taken.filter((_, at) => at !== index);
    const candidates = GAPS.flatMap((gap) =>
      DIRECTIONS.map(([dx, dy]) => {
        const reach = dx && dy ? gap / 2 : gap;
        const box = { x: label.x + dx * (width / 2 + gap), y: label.y + dy * (height / 2 + reach), width, height };
        const parts = [box, ...boxesAlong(label, edgeOf(box, label))];
        const covered = sum(parts.flatMap((part) => others.map((other) => overlap(part, other))));
        const outside = width * height - overlap(box, frame);
        return { box, parts, cost: covered + 10 * outside + gap / 10 };
      }),
    );
    const { box, parts } = candidates.reduce((best, it) => (it.cost < best.cost - 0.01 ? it : best));
    taken.push(...parts);
    return { ...label, box };
  });
}

/** The spot on the box that is nearest to `spot`. */
export function edgeOf({ x, y, width, height }: Box, spot: Position): Position {
  const clamp = (value: number, centre: number, size: number): number =>
    Math.min(centre + size / 2, Math.max(centre - size / 2, value));
  return { x: clamp(spot.x, x, width), y: clamp(spot.y, y, height) };
}

/** Approximates a line with small boxes, to test it for overlaps. */
function boxesAlong(from: Position, to: Position): Box[] {
  const steps = Math.ceil(Math.hypot(to.x - from.x, to.y - from.y) / 12);
  return Array.from({ length: steps }, (_, step) => {
    const share = (step + 1) / steps;
    return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share, width: 8, height: 8 };
  });
}

export function overlap(a: Box, b: Box): number {
  const along = (axis: keyof Position, size: 'width' | 'height'): number =>
    Math.max(0, Math.min(a[size], b[size], (a[size] + b[size]) / 2 - Math.abs(a[axis] - b[axis])));
  return along('x', 'width') * along('y', 'height');
}
