import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { ActivityType, GatewayCloseCodes as Close, GatewayIntentBits, GatewayOpcodes as Op } from 'discord.js';
import { type WebSocket, WebSocketServer } from 'ws';
import { z } from 'zod';
import { text } from './message-rules.js';
import { Quota } from './quota.js';
import { Session } from './session.js';
import { wireGuildCreate, wireUser } from './wire.js';
import type { World } from './world.js';

const PRIVILEGED = GatewayIntentBits.GuildMembers | GatewayIntentBits.GuildPresences | GatewayIntentBits.MessageContent;
/** Close codes after which a session cannot be resumed. */
const FINAL: number[] = [1000, 1001, Close.AuthenticationFailed, Close.InvalidSeq, Close.SessionTimedOut];

const presenceSchema = z.object({
  status: z.enum(['online', 'idle', 'dnd', 'invisible', 'offline']),
  activities: z.array(z.object({ type: z.enum(ActivityType), name: text(1, 128), state: text(0, 128).nullish() })),
});
const identifySchema = z.object({ token: z.string(), intents: z.int(), presence: presenceSchema.partial().optional() });
const resumeSchema = z.object({ token: z.string(), session_id: z.string(), seq: z.int() });
const frameSchema = z.discriminatedUnion('op', [
  z.object({ op: z.literal(Op.Heartbeat) }),
  z.object({ op: z.literal(Op.Identify), d: identifySchema }),
  z.object({ op: z.literal(Op.Resume), d: resumeSchema }),
  z.object({ op: z.literal(Op.PresenceUpdate), d: presenceSchema }),
]);

/** The WebSocket side: signing in, events, resuming and presence. */
export class Gateway {
  private readonly server = new WebSocketServer({ noServer: true, maxPayload: 4096 });
  private readonly sessions = new Set<Session>();
  private readonly presenceQuota: Quota;

  constructor(
    private readonly world: World,
    private readonly url: string,
  ) {
    this.presenceQuota = new Quota(world.clock, 5, 20_000);
    world.outbox.on('dispatch', (name, data) => {
      for (const session of this.sessions) session.dispatch(name, data);
    });
  }

  upgrade(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    if (!this.world.outage && !this.world.gatewayDown) {
      this.server.handleUpgrade(request, stream, head, (socket) => this.greet(socket));
      return;
    }
    this.world.requests.push({ method: 'GET', path: '(gateway)', status: 503 });
    this.world.changed();
    stream.on('error', () => stream.destroy());
    stream.end('HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n\r\n', () => stream.destroy());
  }

  /** The socket of the newest session that has one. */
  connected(): WebSocket | undefined {
    return [...this.sessions].findLast(({ socket }) => socket)?.socket;
  }

  get connections(): number {
    return this.server.clients.size;
  }

  /** Closes every connection with this code, or cuts it without one. */
  drop(code?: number): void {
    for (const socket of this.server.clients) this.hangUp(socket, code);
  }

  private greet(socket: WebSocket): void {
    const sends = new Quota(this.world.clock, 120, 60_000);
    socket.on('error', (error) => this.world.violate(`Gateway: ${error.message}`));
    socket.on('close', (code) => this.detach(socket, code));
    socket.on('message', (data: Buffer) => {
      if (socket.readyState !== socket.OPEN) return;
      if (sends.take().allowed) this.receive(socket, data.toString());
      else this.expel(socket, Close.RateLimited, 'more than 120 frames in 60 s');
    });
    socket.send(JSON.stringify({ op: Op.Hello, d: { heartbeat_interval: 41_250 } }));
  }

  private receive(socket: WebSocket, json: string): void {
    const frame = parseFrame(json);
    const session = this.sessionOf(socket);
    if (typeof frame === 'string') {
      this.expel(socket, Close.DecodeError, frame);
    } else if (frame.op === Op.Heartbeat) {
      socket.send(JSON.stringify({ op: Op.HeartbeatAck }));
    } else if (frame.op === Op.PresenceUpdate) {
      if (!session) this.expel(socket, Close.NotAuthenticated, 'a presence before identifying');
      else if (this.presenceQuota.take(session.id).allowed) this.showPresence(frame.d);
      else this.world.violate('Gateway: more than 5 presence updates in 20 s');
    } else if (session) {
      this.expel(socket, Close.AlreadyAuthenticated, 'identified twice');
    } else if (this.world.tokenRevoked || frame.d.token !== this.world.token) {
      this.hangUp(socket, Close.AuthenticationFailed);
    } else if (frame.op === Op.Identify) {
      this.identify(socket, frame.d);
    } else {
      const resumed = [...this.sessions].find(({ id }) => id === frame.d.session_id)?.resume(socket, frame.d.seq);
      if (!resumed) socket.send(JSON.stringify({ op: Op.InvalidSession, d: false }));
    }
    this.world.changed();
  }

  private identify(socket: WebSocket, { intents, presence }: z.infer<typeof identifySchema>): void {
    if (intents & PRIVILEGED) {
      this.expel(socket, Close.DisallowedIntents, 'asked for a privileged intent');
      return;
    }
    const { world } = this;
    for (const old of this.sessions) if (!old.socket) this.sessions.delete(old);
    const session = new Session(randomUUID(), intents, socket);
    this.sessions.add(session);
    session.dispatch('READY', {
      v: 10,
      user: wireUser(world, world.bot),
      application: { id: world.bot.id, flags: 0 },
      guilds: [...world.joinedGuilds].map((id) => ({ id, unavailable: true })),
      session_id: session.id,
      resume_gateway_url: this.url,
    });
    for (const id of world.joinedGuilds) session.dispatch('GUILD_CREATE', wireGuildCreate(world, id));
    if (presence?.activities?.length) this.showPresence(presence);
  }

  private showPresence({ status = 'online', activities = [] }: Partial<z.infer<typeof presenceSchema>>): void {
    const [activity] = activities;
    const shown = activity?.type === ActivityType.Custom ? activity.state : activity?.name;
    this.world.presences.push({ status, text: shown ?? '' });
  }

  private expel(socket: WebSocket, code: Close, violation: string): void {
    this.world.violate(`Gateway: ${violation}`);
    this.hangUp(socket, code);
  }

  private hangUp(socket: WebSocket, code?: number): void {
    this.detach(socket, code);
    if (code === undefined) socket.terminate();
    else socket.close(code);
  }

  private detach(socket: WebSocket, code = 1006): void {
    const session = this.sessionOf(socket);
    if (!session) return;
    session.socket = undefined;
    if (FINAL.includes(code)) this.sessions.delete(session);
    this.world.changed();
  }

  private sessionOf(socket: WebSocket): Session | undefined {
    return [...this.sessions].find((session) => session.socket === socket);
  }
}

/** The frame, or what is wrong with it. */
function parseFrame(json: string): z.infer<typeof frameSchema> | string {
  try {
    const result = frameSchema.safeParse(JSON.parse(json));
    return result.success ? result.data : z.prettifyError(result.error);
  } catch {
    return 'a frame is not JSON';
  }
}
