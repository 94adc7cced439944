import type { Services } from '../../operations/services.js';
import { backoffMs, pauseFor } from '../../support/backoff.js';
import { digest } from '../../support/digest.js';
import { toAdmins } from '../admins.js';
import { plain } from '../views/markup.js';
import { channelIdsOf } from './job-display.js';
import { type Poster, isShutOut } from './poster.js';

/** Pings the admins, once for each alert, where the waiting jobs were asked for. */
export function relayAlerts(
  poster: Poster,
  { queue, settings, log, redact, notes }: Services,
  stopped: AbortSignal,
): void {
  /** Returns whether the alert was delivered. */
  async function relay(message: string): Promise<boolean> {
    const view = toAdmins(settings, `⚠️ ${plain(redact(message))}`);
    const pausedAt = queue.state.pause?.at;
    const nonce = digest([message, pausedAt ?? Date.now()]);
    // An alert about a pause is stale once an admin has ended it.
    const isCurrent = (): boolean => pausedAt === undefined || queue.state.pause?.at === pausedAt;
    for (let failures = 1; !stopped.aborted && queue.state.jobs.length > 0 && isCurrent(); failures++) {
      const { jobs } = queue.state;
      for (const channelId of new Set([
        ...jobs.flatMap((job) => job.channel?.id ?? []),
        ...jobs.flatMap(channelIdsOf),
      ])) {
        try {
          await poster.send(channelId, view, nonce);
          return true;
        } catch (error) {
          // In an outage the message may have arrived, so trying another channel could alert twice.
          if (!isShutOut(error)) break;
        }
      }
      await pauseFor(backoffMs(failures), stopped);
    }
    return false;
  }

  queue.on('alert', (message, onTold) => {
    log.error(message);
    // Jobs that were ordered from elsewhere give no channel to ping in.
    if (queue.state.jobs.length > 0 && queue.state.jobs.every(({ channel }) => !channel)) notes.add('alert', message);
    relay(message)
      .then((isTold) => (isTold ? onTold?.() : undefined))
      .catch((error: unknown) => log.warn('Could not record that the admins were told', { error }));
  });
}
