import { GatewayIntentBits, GatewayOpcodes } from 'discord.js';
import type { WebSocket } from 'ws';

const REPLAY_LIMIT = 10_000;

/** What an identify starts. It outlives its socket, keeping recent events for a resume. */
export class Session {
  private sequence = 0;
  private readonly recent: string[] = [];

  constructor(
    readonly id: string,
    private readonly intents: number,
    public socket: WebSocket | undefined,
  ) {}

  /** Sends an event if the session's intents cover it. */
  dispatch(name: string, data: object): void {
    const needed = intentFor(name, data);
    if ((this.intents & needed) !== needed) return;
    const frame = JSON.stringify({ op: GatewayOpcodes.Dispatch, t: name, s: ++this.sequence, d: data });
    // Trimmed in bulk, as a shift for each event would be slow under load.
    if (this.recent.push(frame) > 2 * REPLAY_LIMIT) this.recent.splice(0, REPLAY_LIMIT);
    this.socket?.send(frame);
  }

  /** Replays all after `lastSeen`, or returns false if that is no longer possible. */
  resume(socket: WebSocket, lastSeen: number): boolean {
    const missed = this.sequence - lastSeen;
    if (missed < 0 || missed > this.recent.length) return false;
    this.socket = socket;
    for (const frame of this.recent.slice(this.recent.length - missed)) socket.send(frame);
    this.dispatch('RESUMED', {});
    return true;
  }
}

function intentFor(name: string, data: object): number {
  if (/^(GUILD|CHANNEL|THREAD)_/.test(name)) return GatewayIntentBits.Guilds;
  if (!name.startsWith('MESSAGE_')) return 0;
  return 'guild_id' in data && data.guild_id ? GatewayIntentBits.GuildMessages : GatewayIntentBits.DirectMessages;
}
