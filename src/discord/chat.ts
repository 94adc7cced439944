import { type Message, MessageType } from 'discord.js';
import type { Services } from './services.js';

/** Needs only who wrote and where, which Discord sends without the privileged Message Content intent. */
export function countMessage(message: Message, { settings, chat }: Pick<Services, 'settings' | 'chat'>): void {
  if (!message.inGuild() || message.guildId !== settings.GUILD_ID || message.author.bot || message.webhookId) return;
  if (message.type !== MessageType.Default && message.type !== MessageType.Reply) return;
  const { id, parentId, parent } = message.channel;
  const channelIds = [id, parentId, parent?.parentId].filter((it) => typeof it === 'string');
  chat.record({ memberId: message.author.id, channelIds, at: Date.now() });
}
