import { type Channel, type Message, MessageType } from 'discord.js';
import { earnExp } from '../operations/earn-exp.js';
import type { BotServices } from './services.js';

/**
 * Returns whether the message was a member's chat. It needs only who wrote and where, which Discord sends without the
 * privileged Message Content intent.
 */
export function countMessage(message: Message, services: BotServices): boolean {
  if (message.guildId !== services.settings.GUILD_ID || message.author.bot || message.webhookId) return false;
  if (message.type !== MessageType.Default && message.type !== MessageType.Reply) return false;
  const channelIds = [message.channelId, ...parentsOf(message.channel)];
  earnExp(services, message.author.id, { channelIds });
  return true;
}

/** The ids of a thread's channel and of a channel's category. */
export function parentsOf(channel: Channel | null): string[] {
  if (!channel || channel.isDMBased()) return [];
  return [channel.parentId, channel.parent?.parentId].filter((id) => typeof id === 'string');
}
