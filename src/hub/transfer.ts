import { sum } from '../support/format.js';

/** What every download and upload is given. `onProgress` is called for each chunk, so it must be cheap. */
export interface Transfer {
  signal: AbortSignal;
  onProgress: (doneBytes: number, totalBytes: number) => void;
}

/** Reports the sum of the items' progress. The sum falls when an item starts over. */
export function trackBytes<Item extends { sizeBytes: number }>(
  items: readonly Item[],
  { onProgress }: Pick<Transfer, 'onProgress'>,
  initialBytes: readonly number[] = [],
): (item: Item, doneBytes: number) => void {
  const totalBytes = sum(items.map((item) => item.sizeBytes));
  const shares = new Map(items.map((item, index) => [item, initialBytes[index] ?? 0]));
  let doneBytes = sum(shares.values());
  onProgress(doneBytes, totalBytes);
  return (item, bytes) => {
    doneBytes += bytes - (shares.get(item) ?? 0);
    shares.set(item, bytes);
    onProgress(doneBytes, totalBytes);
  };
}
