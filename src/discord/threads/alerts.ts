import { roleMention, userMention } from 'discord.js';
import { backoffMs, pauseFor } from '../../support/backoff.js';
import { digest } from '../../support/digest.js';
import type { Services } from '../services.js';
import { plain } from '../views/markup.js';
import { text } from '../views/view.js';
import { channelIdsOf } from './job-display.js';
import { type Poster, isDiscordError } from './poster.js';

/** Pings the admins, once for each alert, where the waiting jobs were asked for. */
export function relayAlerts(poster: Poster, { queue, settings, log, redact }: Services, stopped: AbortSignal): void {
  const ping = { users: settings.ADMIN_IDS.slice(0, 25), roles: settings.ADMIN_ROLE_IDS.slice(0, 25) };
  const mentions = [...ping.users.map((id) => userMention(id)), ...ping.roles.map((id) => roleMention(id))].join(' ');

  /** Returns whether the alert was delivered. */
  async function relay(message: string): Promise<boolean> {
    const view = { ...text(`${mentions} ⚠️ ${plain(redact(message))}`.trim()), ping };
    const pausedAt = queue.state.pause?.at;
    const nonce = digest([message, pausedAt ?? Date.now()]);
    // An alert about a pause is stale once an admin has ended it.
    const isCurrent = (): boolean => pausedAt === undefined || queue.state.pause?.at === pausedAt;
    for (let failures = 1; !stopped.aborted && queue.state.jobs.length > 0 && isCurrent(); failures++) {
      const { jobs } = queue.state;
      for (const channelId of new Set([...jobs.map((job) => job.channel.id), ...jobs.flatMap(channelIdsOf)])) {
        try {
          await poster.send(channelId, view, nonce);
          return true;
        } catch (error) {
          // In an outage the message may have arrived, so trying another channel could alert twice.
          if (!isDiscordError(error, 'channelClosed') && !isDiscordError(error, 'forbidden')) break;
        }
      }
      await pauseFor(backoffMs(failures), stopped);
    }
    return false;
  }

  queue.on('alert', (message, onTold) => {
    log.error(message);
    relay(message)
      .then((isTold) => (isTold ? onTold?.() : undefined))
      .catch((error: unknown) => log.warn('Could not record that the admins were told', { error }));
  });
}
