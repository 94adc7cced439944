import { isDeepStrictEqual } from 'node:util';
import PQueue from 'p-queue';
import type { Destination } from '../publishing/destinations/destination.js';
import { removeIfEmpty } from '../publishing/placement.js';
import { variantsOf } from '../store/job.js';
import type { Log } from '../support/log.js';
import type { JobQueue } from './queue.js';

/**
 * Removes the empty repos of uploads that stopped. The bot does this for its workers too, as only it knows that none of
 * them is uploading there. Returns a function that tries again what could not be removed.
 */
export function removeLeftovers(
  queue: JobQueue,
  destination: () => Promise<Destination>,
  log: Log,
): () => Promise<void> {
  const sweeps = new PQueue({ concurrency: 1 });
  // During an outage they wait with the queue.
  const countDue = (): number => (queue.standstill()?.kind === 'hold' ? 0 : (queue.state.leftovers?.length ?? 0));

  async function sweep(): Promise<void> {
    for (const leftover of queue.state.leftovers ?? []) {
      if (countDue() === 0) return;
      const isIdle = (): boolean =>
        !queue.state.jobs.some(
          (job) =>
            job.source.id === leftover.source.id && variantsOf(job).some((it) => it.runInFlight && it.isUploading),
        );
      await removeIfEmpty(await destination(), leftover, isIdle);
      if (!isIdle()) continue;
      await queue.change((state) => {
        state.leftovers = state.leftovers?.filter((it) => !isDeepStrictEqual(it, leftover));
      });
    }
  }

  const sweepInTurn = (): Promise<void> => sweeps.add(sweep);
  let due = countDue();
  queue.on('change', () => {
    if (countDue() > due)
      sweepInTurn().catch((error: unknown) => log.warn('Could not remove an empty repo yet', { error }));
    due = countDue();
  });
  return sweepInTurn;
}
