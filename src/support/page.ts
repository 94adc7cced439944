/** One of `count` pages of a list. */
export type Page = Record<'index' | 'count' | 'start' | 'size', number>;

/** A page that no longer exists becomes the last one. */
export function pageOf(wanted: number, total: number, size: number): Page {
  const count = Math.max(1, Math.ceil(total / size));
  const index = Math.min(Math.max(0, wanted || 0), count - 1);
  return { index, count, start: index * size, size };
}
