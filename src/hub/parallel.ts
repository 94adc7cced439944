import { setMaxListeners } from 'node:events';
import PQueue from 'p-queue';

/**
 * Works on the items, as many at once as `slots` allows. The first failure, or `signal`, stops the rest, and is thrown
 * only after all have wound down: no file is still being written when the caller cleans up.
 */
export async function mapParallel<Item, Result>(
  items: readonly Item[],
  slots: number | PQueue,
  signal: AbortSignal,
  work: (item: Item, signal: AbortSignal) => Promise<Result>,
): Promise<Result[]> {
  signal.throwIfAborted();
  const queue = typeof slots === 'number' ? new PQueue({ concurrency: slots }) : slots;
  const stop = new AbortController();
  const forward = (): void => stop.abort(signal.reason);
  setMaxListeners(0, stop.signal);
  signal.addEventListener('abort', forward);
  const results = items.map((item) =>
    queue.add(async () => {
      try {
        stop.signal.throwIfAborted();
        return await work(item, stop.signal);
      } catch (error) {
        stop.abort(error);
        throw error;
      }
    }),
  );
  await Promise.allSettled(results);
  signal.removeEventListener('abort', forward);
  stop.signal.throwIfAborted();
  return Promise.all(results);
}
