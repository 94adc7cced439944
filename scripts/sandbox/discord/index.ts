export { ChannelType } from 'discord.js';
export { type LocalDiscord, startDiscord } from './local-discord.js';
export { textOf } from './message.js';
export type { Member, Message } from './records.js';
