import { roleMention, userMention } from 'discord.js';
import { backoffMs, pauseFor } from '../../support/backoff.js';
import { digest } from '../../support/digest.js';
import type { Services } from '../services.js';
import { plain } from '../views/markup.js';
import { text } from '../views/view.js';
import type { Poster } from './poster.js';

/** Pings the admins, once for each alert, where the waiting jobs were asked for. */
export function relayAlerts(poster: Poster, { queue, settings, log }: Services, stopped: AbortSignal): void {
  const ping = { users: settings.ADMIN_IDS.slice(0, 25), roles: settings.ADMIN_ROLE_IDS.slice(0, 25) };
  const mentions = [...ping.users.map((id) => userMention(id)), ...ping.roles.map((id) => roleMention(id))].join(' ');

  async function relay(message: string): Promise<void> {
    const view = { ...text(`${mentions} ⚠️ ${plain(message)}`.trim()), ping };
    const nonce = digest([message, Date.now()]);
    for (let failures = 1; !stopped.aborted && queue.state.jobs.length > 0; failures++) {
      for (const channelId of new Set(queue.state.jobs.map((job) => job.channel.id))) {
        if (
          await poster.send(channelId, view, nonce).then(
            () => true,
            () => false,
          )
        )
          return;
      }
      await pauseFor(backoffMs(failures), stopped);
    }
  }

  queue.on('alert', (message) => {
    log.error(message);
    void relay(message);
  });
}
