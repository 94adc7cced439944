import { ChannelType, type PermissionsString } from 'discord.js';
import type { Venue } from '../operations/shared/rights.js';
import type { Channel } from '../store/job.js';
import { Refusal } from '../support/errors.js';
import { parentsOf } from './chat.js';
import type { Context } from './commands/command.js';
import { isShutOut } from './threads/poster.js';

export function venueOf({ interaction }: Context): Venue {
  return { channelIds: [interaction.channelId, ...parentsOf(interaction.channel)], open: () => channelOf(interaction) };
}

/** Where a job that is ordered here will be shown. It refuses a place where the job could not report. */
async function channelOf(interaction: Context['interaction']): Promise<Channel> {
  const { channelId, appPermissions, client } = interaction;
  // The permissions do not show whether the bot was added to a private thread, so Discord is asked.
  const isKnown = interaction.channel && interaction.channel.type !== ChannelType.PrivateThread;
  const channel = isKnown
    ? interaction.channel
    : await client.channels.fetch(channelId, { force: true }).catch((cause: unknown) => {
        if (!isShutOut(cause)) throw cause;
        const next = 'If it is a private thread, mention me in it first. Otherwise, use another channel.';
        throw new Refusal(
          'missing_permission',
          `I could not show progress here, as I cannot see this channel. ${next}`,
        );
      });
  const needed: PermissionsString[] = [
    'ViewChannel',
    (channel?.isThread() ?? true) ? 'SendMessagesInThreads' : 'SendMessages',
    'EmbedLinks',
    'AttachFiles',
  ];
  const missing = appPermissions.missing(needed).map((name) => name.replace(/\B(?=[A-Z])/g, ' '));
  if (missing.length > 0) {
    const message = `I could not show progress here, as I lack ${missing.join(' and ')}. Ask an admin, or use another channel.`;
    throw new Refusal('missing_permission', message);
  }
  const threadable = channel?.type === ChannelType.GuildText || channel?.type === ChannelType.GuildAnnouncement;
  return {
    id: channelId,
    parentId: (channel?.isThread() && channel.parentId) || undefined,
    takesThreads: threadable && appPermissions.has(['CreatePublicThreads', 'SendMessagesInThreads']),
  };
}
