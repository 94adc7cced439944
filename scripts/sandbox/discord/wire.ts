/** The JSON that Discord sends for each thing in the world. */
import { PermissionsBitField } from 'discord.js';
import type { Channel, Member, Message } from './records.js';
import { isThread, type World } from './world.js';

const JOINED_AT = '2024-01-01T00:00:00.000Z';

export function wireUser(world: World, member: Member, bot = member === world.bot): object {
  return { id: member.id, username: member.name, global_name: null, discriminator: '0', avatar: null, bot };
}

export function wireMembership(member: Member): object {
  return { roles: member.roles, joined_at: JOINED_AT, nick: null, deaf: false, mute: false, flags: 0 };
}

export function wireMember(world: World, member: Member): object {
  const roles = [...member.roles, ...(member.manageGuild ? [world.managerRoleId] : [])];
  return { ...wireMembership(member), roles, user: wireUser(world, member) };
}

export function wireBotPermissions(world: World): string {
  return String(PermissionsBitField.resolve([...world.permissions]));
}

export function wireRole(world: World, id: string): object {
  const others = id === world.managerRoleId ? String(PermissionsBitField.Flags.ManageGuild) : '0';
  const permissions = id === world.botRoleId ? wireBotPermissions(world) : others;
  return { id, name: world.joinedGuilds.has(id) ? '@everyone' : `role-${id}`, permissions, position: 0, flags: 0 };
}

export function wireChannel(channel: Channel): object {
  const { id, type, name, guildId, parentId } = channel;
  if (guildId === null) return { id, type, recipients: [] };
  const common = { id, type, name, guild_id: guildId, parent_id: parentId, flags: 0 };
  if (!isThread(type)) return { ...common, position: 0, permission_overwrites: [] };
  return {
    ...common,
    owner_id: channel.ownerId,
    thread_metadata: {
      archived: channel.archived,
      locked: channel.locked,
      auto_archive_duration: channel.autoArchiveMinutes,
      archive_timestamp: new Date(channel.activeAt).toISOString(),
    },
  };
}

export function wireGuild(world: World, id: string): object {
  return {
    id,
    name: id === world.guildId ? 'Sandbox' : 'Elsewhere',
    owner_id: id,
    roles: [id, world.managerRoleId, ...world.roles].map((role) => wireRole(world, role)),
    emojis: [],
    features: [],
  };
}

export function wireGuildCreate(world: World, id: string): object {
  const channels = [...world.channels.values()].filter((channel) => channel.guildId === id);
  return {
    ...wireGuild(world, id),
    unavailable: false,
    joined_at: JOINED_AT,
    member_count: world.members.size,
    members: [wireMember(world, world.bot)],
    channels: channels.filter(({ type }) => !isThread(type)).map(wireChannel),
    threads: channels.filter((it) => isThread(it.type) && !it.archived && world.canSee(it)).map(wireChannel),
  };
}

export function wireMessage(world: World, message: Message): object {
  return {
    id: message.id,
    type: 0,
    channel_id: message.channelId,
    guild_id: world.channels.get(message.channelId)?.guildId ?? undefined,
    author: wireUser(world, world.bot),
    timestamp: new Date(message.createdAt).toISOString(),
    flags: message.flags,
    content: message.content,
    embeds: message.embeds,
    components: message.components,
    attachments: message.attachments.map(({ id, name, data }) => ({ id, filename: name, size: data.length })),
  };
}
