import { setMaxListeners } from 'node:events';
import PQueue from 'p-queue';

/**
 * Works on the items, as many at once as `slots` allows. The first failure, or `signal`, stops the rest, and is thrown
 * only after all have ended, so that no file is still being written when the caller cleans up.
 */
export async function mapParallel<Item, Result>(
  items: readonly Item[],
  slots: number | PQueue,
  signal: AbortSignal,
  work: (item: Item, signal: AbortSignal) => Promise<Result>,
): Promise<Result[]> {
  const queue = typeof slots === 'number' ? new PQueue({ concurrency: slots }) : slots;
  const failed = new AbortController();
  const stop = AbortSignal.any([signal, failed.signal]);
  setMaxListeners(0, stop);
  const results = items.map((item) =>
    queue.add(async () => {
      try {
        stop.throwIfAborted();
        return await work(item, stop);
      } catch (error) {
        failed.abort(error);
        throw error;
      }
    }),
  );
  await Promise.allSettled(results);
  stop.throwIfAborted();
  return Promise.all(results);
}
