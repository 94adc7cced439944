import { roleMention, userMention } from 'discord.js';
import type { Services } from '../operations/services.js';
import { digest } from '../support/digest.js';
import { messageOf } from '../support/errors.js';
import type { Settings } from '../support/settings.js';
import type { Poster } from './threads/poster.js';
import { plain } from './views/markup.js';
import { type View, text } from './views/view.js';

const MAX_ADMINS = 25;

/** A message that pings the admins. */
export function toAdmins({ ADMIN_IDS, ADMIN_ROLE_IDS }: Settings, line: string): View {
  const ping = { users: ADMIN_IDS.slice(0, MAX_ADMINS), roles: ADMIN_ROLE_IDS.slice(0, MAX_ADMINS) };
  const mentions = [...ping.users.map((id) => userMention(id)), ...ping.roles.map((id) => roleMention(id))];
  return { ...text([...mentions, line].join(' ')), ping };
}

/** Sends each note to the admins as a direct message, unless it names a channel that takes it. */
export function relayNotes(poster: Poster, { notes, settings, log }: Services): void {
  notes.on('note', (note, channelId) => {
    const line = `⚠️ ${plain(note)}`;
    function sendDirect(): void {
      for (const adminId of settings.ADMIN_IDS.slice(0, MAX_ADMINS)) {
        poster
          .sendDirect(adminId, text(line), digest([adminId, note]))
          .catch((error: unknown) => log.info(`Could not write to admin ${adminId}: ${messageOf(error)}`));
      }
    }
    if (channelId === undefined) sendDirect();
    else poster.send(channelId, toAdmins(settings, line), digest([channelId, note])).catch(sendDirect);
  });
}
