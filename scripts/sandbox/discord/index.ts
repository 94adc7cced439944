export { ChannelType } from 'discord.js';
export type { Fault } from './faults.js';
export type { Interaction } from './interaction.js';
export { type LocalDiscord, startDiscord } from './local-discord.js';
export { textOf } from './message.js';
export type { Member, Message } from './records.js';
