import { sum } from '../../support/format.js';

/** Up to `count` items from all over a list, in its order. A heavier item is likelier to be among them. */
export function spread<T>(items: readonly T[], count: number, weightOf: (item: T) => number = () => 1): T[] {
  if (items.length <= count) return [...items];
  let shares = items.map((item) => Math.max(weightOf(item), Number.EPSILON));
  // No item can be taken twice, so what a heavy one has beyond a whole share goes to the others.
  for (let whole = 0, before = -1; whole > before; whole = shares.filter((it) => it === Infinity).length) {
    before = whole;
    const scale = (count - whole) / sum(shares.filter(Number.isFinite));
    shares = shares.map((share) => (share === Infinity || share * scale >= 1 ? Infinity : share * scale));
  }
  let reached = 0.5;
  return items.filter((_, at) => Math.floor(reached) < Math.floor((reached += Math.min(1, shares[at] ?? 0))));
}
