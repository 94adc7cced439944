import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { ChannelType, PermissionFlagsBits } from 'discord.js';
import { Clock } from './clock.js';
import type { Command } from './command-rules.js';
import { apiError } from './errors.js';
import type { Channel, Exchange, Member, Message } from './records.js';

export type Permission = keyof typeof PermissionFlagsBits;

/** What the invite link asks for, and Mention Everyone, which most servers leave on for all. */
const GRANTED: Permission[] = [
  'ViewChannel',
  'SendMessages',
  'EmbedLinks',
  'AttachFiles',
  'ReadMessageHistory',
  'CreatePublicThreads',
  'SendMessagesInThreads',
  'MentionEveryone',
];

/** Everything that the local Discord knows, shared by the REST routes, the gateway and the simulated members. */
export class World {
  readonly clock = new Clock();
  readonly events = new EventEmitter<{ message: [Message]; change: [] }>().setMaxListeners(0);
  /** Events on their way to the gateway. */
  readonly outbox = new EventEmitter<{ dispatch: [name: string, data: object] }>();

  readonly guildId = this.clock.snowflake();
  readonly botRoleId = this.clock.snowflake();
  /** The bot's id is also its application's. */
  readonly bot: Member = {
    id: this.clock.snowflake(),
    name: 'Quantsmith',
    roles: [this.botRoleId],
    manageGuild: false,
  };
  readonly token = [Buffer.from(this.bot.id), randomBytes(4), randomBytes(28)]
    .map((part) => part.toString('base64url'))
    .join('.');

  readonly joinedGuilds = new Set<string>();
  readonly permissions = new Set(GRANTED);
  readonly roles = new Set([this.botRoleId]);
  /** The role that gives a member Manage Server. */
  readonly managerRoleId = this.clock.snowflake();
  readonly members = new Map([[this.bot.id, this.bot]]);
  readonly channels = new Map<string, Channel>();
  /** The bot's messages. Members' chat is not kept, so that a benchmark can send any amount. */
  readonly messages = new Map<string, Message>();
  /** By interaction token. */
  readonly exchanges = new Map<string, Exchange>();
  /** By guild id, or `global`. */
  readonly commands = new Map<string, Command[]>();

  readonly presences: { status: string; text: string }[] = [];
  readonly requests: { method: string; path: string; status: number }[] = [];
  readonly violations: string[] = [];
  tokenRevoked = false;
  outage = false;
  gatewayDown = false;
  repeatsEvents = false;

  changed(): void {
    this.events.emit('change');
  }

  dispatch(name: string, data: object): void {
    this.outbox.emit('dispatch', name, data);
    if (this.repeatsEvents) this.outbox.emit('dispatch', name, data);
    this.changed();
  }

  violate(what: string): void {
    this.violations.push(what);
    this.changed();
  }

  channel(id: string): Channel {
    const channel = this.channels.get(id);
    if (!channel) throw apiError('unknownChannel');
    return channel;
  }

  canSee({ guildId, type, ownerId, hasBot }: Channel): boolean {
    const isOutside = type === ChannelType.PrivateThread && !hasBot && ownerId !== this.bot.id;
    if (isOutside && !this.permissions.has('ManageThreads')) return false;
    return guildId === null || (this.joinedGuilds.has(guildId) && this.permissions.has('ViewChannel'));
  }

  /** A channel as the bot's token reaches it. */
  visibleChannel(id: string): Channel {
    const channel = this.channel(id);
    if (!this.canSee(channel)) throw apiError('missingAccess');
    return channel;
  }

  /** A message as the channel routes reach it, which an ephemeral one is not. */
  message(channel: Channel, id: string): Message {
    const message = this.messages.get(id);
    if (message?.channelId !== channel.id || message.ephemeral) throw apiError('unknownMessage');
    return message;
  }

  demand(permission: Permission): void {
    if (!this.permissions.has(permission)) throw apiError('missingPermissions');
  }
}

export function isThread(type: ChannelType): boolean {
  return [ChannelType.AnnouncementThread, ChannelType.PublicThread, ChannelType.PrivateThread].includes(type);
}

export function isForum(type: ChannelType): boolean {
  return type === ChannelType.GuildForum || type === ChannelType.GuildMedia;
}
