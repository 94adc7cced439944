import { ChannelType, type PermissionsString, channelMention, roleMention } from 'discord.js';
import { refuseBlocked } from '../jobs/blocks.js';
import type { Job } from '../store/schemas.js';
import { Refusal } from '../support/errors.js';
import { parentsOf } from './chat.js';
import type { Context } from './commands/command.js';
import { isShutOut } from './threads/poster.js';
import { type View, text } from './views/view.js';

/** Says where or with which role the member could order a job, unless they can here. Admins can anywhere. */
export function whereElse({ actor, interaction, settings }: Context): View | undefined {
  const { QUANT_CHANNEL_IDS: channels, QUANT_ROLE_IDS: roles } = settings;
  const here = [interaction.channelId, ...parentsOf(interaction.channel)];
  const no = (why: string): View => text(`❌ ${why} No EXP was charged.`);
  if (actor.isAdmin) return undefined;
  if (roles.length > 0 && !roles.some(actor.hasRole))
    return no(`Ordering a job takes the role ${roles.map((id) => roleMention(id)).join(' or ')}. Ask an admin for it.`);
  if (channels.length > 0 && !here.some((id) => channels.includes(id)))
    return no(`Jobs are ordered in ${channels.map((id) => channelMention(id)).join(' or ')}. Ask again there.`);
  return undefined;
}

/** Where a job that is ordered here will be shown. It refuses a blocked member, and a place where it could not report. */
export async function channelFor({ actor, queue, interaction }: Context): Promise<Job['channel']> {
  refuseBlocked(queue.state, { memberId: actor.id });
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
