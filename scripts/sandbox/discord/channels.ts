import { ChannelType } from 'discord.js';
import { apiError } from './errors.js';
import { removeMessage } from './message.js';
import type { Channel } from './records.js';
import { wireChannel, wireGuildCreate } from './wire.js';
import { isThread, type World } from './world.js';

export function createChannel(world: World, fields: Pick<Channel, 'type'> & Partial<Channel>): Channel {
  const channel: Channel = {
    id: world.clock.snowflake(),
    name: `channel-${world.channels.size + 1}`,
    guildId: world.guildId,
    parentId: null,
    archived: false,
    locked: false,
    autoArchiveMinutes: 1440,
    activeAt: world.clock.now(),
    ...fields,
  };
  world.channels.set(channel.id, channel);
  announce(world, channel, 'CREATE');
  return channel;
}

export function updateChannel(world: World, channel: Channel, changes: Partial<Channel>): void {
  Object.assign(channel, changes);
  announce(world, channel, 'UPDATE');
}

/** Deletes a channel with its threads and messages. */
export function removeChannel(world: World, channel: Channel): void {
  world.channels.delete(channel.id);
  for (const message of world.messages.values()) if (message.channelId === channel.id) removeMessage(world, message);
  for (const child of world.channels.values()) {
    if (child.parentId === channel.id && isThread(child.type)) removeChannel(world, child);
  }
  announce(world, channel, 'DELETE');
}

export function joinGuild(world: World, guildId: string): void {
  world.joinedGuilds.add(guildId);
  world.dispatch('GUILD_CREATE', wireGuildCreate(world, guildId));
}

/** The first channel of a server, or the DM for null. Another server is made, with the bot in it, when first named. */
export function defaultChannel(world: World, guildId: string | null): Channel {
  for (const channel of world.channels.values()) if (channel.guildId === guildId) return channel;
  const channel = createChannel(world, { type: guildId === null ? ChannelType.DM : ChannelType.GuildText, guildId });
  if (guildId !== null && guildId !== world.guildId) joinGuild(world, guildId);
  return channel;
}

/** Sending keeps a thread open, or reopens it. Editing does neither. */
export function noteActivity(world: World, channel: Channel): void {
  channel.activeAt = world.clock.now();
  if (channel.archived) updateChannel(world, channel, { archived: false });
}

export function archiveIdleThreads(world: World): void {
  for (const channel of world.channels.values()) {
    const idle = world.clock.now() - channel.activeAt >= channel.autoArchiveMinutes * 60_000;
    if (idle && isThread(channel.type) && !channel.archived) updateChannel(world, channel, { archived: true });
  }
}

export function demandUnlocked(world: World, channel: Channel): void {
  if (channel.locked && !world.permissions.has('ManageThreads')) throw apiError('threadLocked');
}

export function demandEditable(world: World, channel: Channel): void {
  if (channel.archived) throw apiError('threadArchived');
  demandUnlocked(world, channel);
}

function announce(world: World, channel: Channel, what: 'CREATE' | 'UPDATE' | 'DELETE'): void {
  const thread = isThread(channel.type);
  const heard = thread ? world.canSee(channel) : channel.guildId !== null && world.joinedGuilds.has(channel.guildId);
  if (heard) world.dispatch(`${thread ? 'THREAD' : 'CHANNEL'}_${what}`, wireChannel(channel));
  else world.changed();
}
