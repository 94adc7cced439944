import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type ChannelType, GatewayCloseCodes } from 'discord.js';
import type { WebSocket } from 'ws';
import {
  archiveIdleThreads,
  createChannel,
  defaultChannel,
  joinGuild,
  removeChannel,
  updateChannel,
} from './channels.js';
import type { Command } from './command-rules.js';
import type { Fault } from './faults.js';
import { Gateway } from './gateway.js';
import { removeMessage, restoreMessage, type SavedMessage } from './message.js';
import { loadOpenApi } from './openapi.js';
import { People, WAIT_MS } from './people.js';
import type { Channel, Member, Message } from './records.js';
import { Rest } from './rest.js';
import { applicationRoutes } from './routes/application.js';
import { interactionRoutes } from './routes/interactions.js';
import { messageRoutes } from './routes/messages.js';
import { threadRoutes } from './routes/threads.js';
import { until } from './until.js';
import { wireChannel, wireRole } from './wire.js';
import { isThread, type Permission, World } from './world.js';

const OPEN_API_FILE = new URL('../../../../shared/data/discord-openapi.json', import.meta.url);

interface Options {
  botInGuild?: boolean;
  /** Each route allows 5 requests in this time for a channel, server or interaction. One second by default. */
  bucketWindowMs?: number;
  /** Discord's OpenAPI description, used if the file exists. */
  openApiFile?: string | URL | null;
}

interface Saved {
  members: Member[];
  channels: Pick<Channel, 'id' | 'type' | 'name' | 'parentId'>[];
  messages: SavedMessage[];
}

/** Starts a strict stand-in for Discord's REST API and gateway on one loopback port. */
export async function startDiscord(options: Options = {}): Promise<LocalDiscord> {
  // Longer than any client keeps a connection, so that the server never closes one that is about to be used.
  const server = createServer({ keepAliveTimeout: 3_600_000 }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return new LocalDiscord(server, options);
}

export class LocalDiscord extends People {
  readonly env: Record<'BOT_TOKEN' | 'CLIENT_ID' | 'GUILD_ID' | 'DISCORD_API_URL', string>;
  /** A text channel, where members act unless told otherwise. */
  readonly channelId = defaultChannel(this.world, this.world.guildId).id;
  readonly events = this.world.events;
  readonly presences = this.world.presences;
  readonly requests = this.world.requests;
  /** Whatever arrived that a correct bot would never send. */
  readonly violations = this.world.violations;
  private readonly gateway: Gateway;
  private readonly rest: Rest;

  constructor(
    private readonly server: Server,
    { botInGuild = true, bucketWindowMs = 1000, openApiFile = OPEN_API_FILE }: Options,
  ) {
    super(new World());
    const { world } = this;
    const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
    this.env = {
      BOT_TOKEN: world.token,
      CLIENT_ID: world.bot.id,
      GUILD_ID: world.guildId,
      DISCORD_API_URL: `http://${host}/api`,
    };
    const routes = {
      ...applicationRoutes(world, `ws://${host}`),
      ...interactionRoutes(world),
      ...messageRoutes(world),
      ...threadRoutes(world),
    };
    this.rest = new Rest(
      world,
      routes,
      bucketWindowMs,
      openApiFile ? loadOpenApi(openApiFile, world.clock) : undefined,
    );
    this.gateway = new Gateway(world, `ws://${host}`);
    server.on('request', (request, response) => void this.rest.serve(request, response));
    server.on('upgrade', (request, stream, head) => this.gateway.upgrade(request, stream, head));
    if (botInGuild) this.addBotToGuild();
  }

  /** As registered, in every scope. */
  get commands(): Command[] {
    return [...this.world.commands.values()].flat();
  }

  get gatewayConnections(): number {
    return this.gateway.connections;
  }

  /** The bot's messages that all can see, oldest first. */
  messages(channelId?: string): Message[] {
    const { messages, channels } = this.world;
    const visible = [...messages.values()].filter((it) => !it.ephemeral && !channels.get(it.channelId)?.recipientId);
    return channelId === undefined ? visible : visible.filter((message) => message.channelId === channelId);
  }

  directMessages({ id }: Member): Message[] {
    return [...this.world.messages.values()].filter((it) => this.world.channels.get(it.channelId)?.recipientId === id);
  }

  threads(): Channel[] {
    return [...this.world.channels.values()].filter(({ type }) => isThread(type));
  }

  /** Resolves with the first value other than undefined or false, checking again on every change. */
  until<T>(check: () => T | undefined | false, timeoutMs = WAIT_MS): Promise<T> {
    return until(this.world, check, timeoutMs, check.toString());
  }

  /** Resolves once a live bot is connected and in the server, and commands are registered. */
  async ready(timeoutMs = WAIT_MS): Promise<void> {
    const { world } = this;
    // A killed bot's socket looks open for a moment, so it has to prove itself by answering a ping.
    const answered = new Map<WebSocket, boolean>();
    const check = (): boolean => {
      const socket = this.gateway.connected();
      if (!socket || !world.joinedGuilds.has(world.guildId) || this.commands.length === 0) return false;
      if (!answered.has(socket)) {
        answered.set(socket, false);
        socket.once('pong', () => {
          answered.set(socket, true);
          world.changed();
        });
        socket.ping();
      }
      return answered.get(socket) === true;
    };
    await until(world, check, timeoutMs, 'the bot to connect, be in the server and register its commands');
  }

  /** A thread's parent is `channelId` unless another is given. */
  addChannel(type: ChannelType, parentId = isThread(type) ? this.channelId : null): string {
    return createChannel(this.world, { type, parentId }).id;
  }

  /** Brings back members, channels and messages of another run under their old ids, before a bot connects. */
  restore({ members, channels, messages }: Saved): void {
    const { world } = this;
    for (const member of members) world.members.set(member.id, member);
    for (const channel of channels) createChannel(world, channel);
    for (const message of messages) restoreMessage(world, message);
  }

  /** Finds an ephemeral message too. */
  message(id: string): Message {
    const message = this.world.messages.get(id);
    if (!message) throw new Error(`There is no message ${id}.`);
    return message;
  }

  addBotToGuild(): void {
    joinGuild(this.world, this.world.guildId);
  }

  deleteMessage(id: string): void {
    removeMessage(this.world, this.message(id));
  }

  deleteChannel(id: string): void {
    removeChannel(this.world, this.world.channel(id));
  }

  /** As when someone mentions the bot in a private thread. */
  addBotToThread(id: string): void {
    this.thread(id).hasBot = true;
    this.world.dispatch('THREAD_CREATE', wireChannel(this.thread(id)));
  }

  archiveThread(id: string): void {
    updateChannel(this.world, this.thread(id), { archived: true });
  }

  lockThread(id: string): void {
    updateChannel(this.world, this.thread(id), { locked: true });
  }

  /** Changes the bot's permissions throughout the server, as in `{ SendMessages: false, ManageThreads: true }`. */
  setPermissions(changes: Partial<Record<Permission, boolean>>): void {
    const { world } = this;
    for (const [name, granted] of Object.entries(changes) as [Permission, boolean][]) {
      if (granted) world.permissions.add(name);
      else world.permissions.delete(name);
    }
    world.dispatch('GUILD_ROLE_UPDATE', { guild_id: world.guildId, role: wireRole(world, world.botRoleId) });
  }

  /** Ages messages, tokens, nonces and rate limits, and archives the threads that have then been idle too long. */
  advanceClock(ms: number): void {
    this.world.clock.advance(ms);
    archiveIdleThreads(this.world);
    this.world.changed();
  }

  /** Makes matching requests fail. Returns a function that ends the fault early. */
  fail(fault: Fault): () => void {
    return this.rest.faults.add(fault);
  }

  /** While on, REST answers 503 and the gateway is cut and refuses connections. Sessions can be resumed afterwards. */
  setOutage(on: boolean): void {
    this.world.outage = on;
    if (on) this.gateway.drop();
  }

  /** While on, the gateway alone refuses new connections. */
  setGatewayDown(on: boolean): void {
    this.world.gatewayDown = on;
  }

  /** While on, every event is delivered twice. */
  setRepeatEvents(on: boolean): void {
    this.world.repeatsEvents = on;
  }

  /** Closes the gateway with this code, or cuts it. After 4007 or 4009 the session is lost, and events in the gap too. */
  dropGateway(code?: number): void {
    this.gateway.drop(code);
  }

  revokeToken(): void {
    this.world.tokenRevoked = true;
    this.gateway.drop(GatewayCloseCodes.AuthenticationFailed);
  }

  restoreToken(): void {
    this.world.tokenRevoked = false;
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    this.gateway.drop();
    this.server.closeAllConnections();
    await closed;
  }

  private thread(id: string): Channel {
    const thread = this.threads().find((candidate) => candidate.id === id);
    if (!thread) throw new Error(`There is no thread ${id}.`);
    return thread;
  }
}
