import type { WorkerOptions } from 'bullmq';
import { Redis, type RedisOptions } from 'ioredis';
import type { z } from 'zod';
import { messageOf } from '../../../support/errors.js';
import type { Log } from '../../../support/log.js';
import { parseJson } from '../../../support/text.js';
import { type Heartbeat, type Instructions, heartbeatSchema, instructionsSchema } from './messages.js';

export const QUEUE_NAME = 'variants';
const PREFIX = 'quantsmith';
const WORKER_NAMES = `${PREFIX}:workers`;
const PROBE = `${PREFIX}:probe`;
const REFUSAL = /\b(OOM|READONLY|MISCONF|NOPERM|NOREPLICAS)\b/;
/** An error that has not recurred for this long belongs to a new outage, and is logged again. */
const QUIET_MS = 30_000;
/** Names both the key of a worker's heartbeat and the channel of its instructions. */
const addressOf = (worker: string): string => `${PREFIX}:worker:${worker}`;

/** A connection to Redis, for BullMQ and for what passes beside it: workers' heartbeats and the bot's instructions. */
export class Connection {
  readonly heartbeatMs: number;
  readonly client: Redis;
  private subscriber?: Redis;
  private readonly errorTimes = new Map<string, number>();
  private isClosed = false;

  constructor(
    url: string,
    /** How long a heartbeat and a job's lock last. */
    readonly timeoutMs: number,
    private readonly log: Log,
    options: RedisOptions = {},
  ) {
    this.heartbeatMs = Math.min(1000, timeoutMs / 6);
    const defaults = { maxRetriesPerRequest: null, keepAlive: 10_000, retryStrategy: () => this.heartbeatMs };
    this.client = new Redis(url, { ...defaults, socketTimeout: Math.max(5000, timeoutMs / 3), ...options });
    this.client.on('error', this.logError).on('ready', () => this.errorTimes.delete('unreachable'));
  }

  /** For BullMQ's classes. The bot counts a variant's tries, so BullMQ never gives up on a job that stalls. */
  get bullOptions(): WorkerOptions {
    const stalls = { stalledInterval: Math.ceil(this.heartbeatMs), maxStalledCount: Number.MAX_SAFE_INTEGER };
    const locks = { lockDuration: this.timeoutMs, lockRenewTime: this.heartbeatMs };
    return { connection: this.client, prefix: PREFIX, runRetryDelay: this.heartbeatMs, ...locks, ...stalls };
  }

  /** Rejects if Redis refuses writes, since the workers' silence is then not their doing. */
  async readHeartbeats(): Promise<{ workers: Heartbeat[]; hasLostData: boolean }> {
    const names = await this.client.smembers(WORKER_NAMES);
    const [probe, ...texts] = await this.client.mget(PROBE, ...names.map(addressOf));
    await this.client.set(PROBE, '1', 'PX', this.timeoutMs);
    const gone = names.filter((_, index) => texts[index] === null);
    if (gone.length > 0) await this.client.srem(WORKER_NAMES, gone);
    return { workers: texts.flatMap((text) => (text && this.parse(heartbeatSchema, text)) || []), hasLostData: !probe };
  }

  async sendHeartbeat(worker: Heartbeat): Promise<void> {
    await this.client.set(addressOf(worker.name), JSON.stringify(worker), 'PX', this.timeoutMs);
    await this.client.sadd(WORKER_NAMES, worker.name);
  }

  async removeHeartbeat(worker: string): Promise<void> {
    if (this.client.status === 'ready') await this.client.del(addressOf(worker));
  }

  /** Instructions are published and never stored, so a Redis that restores old data cannot replay them. */
  async instruct(worker: string, instructions: Instructions): Promise<void> {
    await this.client.publish(addressOf(worker), JSON.stringify(instructions));
  }

  async onInstructions(worker: string, follow: (instructions: Instructions) => void): Promise<void> {
    this.subscriber = this.client.duplicate().on('error', this.logError);
    this.subscriber.on('message', (_channel, text) => {
      const instructions = this.parse(instructionsSchema, text);
      if (instructions) follow(instructions);
    });
    await this.subscriber.subscribe(addressOf(worker));
  }

  /** Whatever fails is tried again, so each error is logged once for as long as it keeps recurring. */
  readonly logError = (error: unknown): void => {
    const message = messageOf(error);
    const refusal = REFUSAL.exec(message)?.[0];
    const isUnreachable = this.client.status !== 'ready';
    const kind = isUnreachable ? 'unreachable' : (refusal ?? message);
    for (const [key, time] of this.errorTimes) if (performance.now() - time > QUIET_MS) this.errorTimes.delete(key);
    const isLogged = this.errorTimes.has(kind);
    this.errorTimes.set(kind, performance.now());
    if (isLogged || this.isClosed) return;
    if (isUnreachable) this.log.warn(`Cannot reach Redis (${message}). Check REDIS_URL. Trying again.`);
    else if (refusal)
      this.log.warn(`Redis refuses writes (${refusal}). Check its memory, disk and role. Trying again.`);
    else this.log.warn(`Dispatching through Redis: ${message}`);
  };

  /** Waits for nothing, since Redis may be away. */
  close(): void {
    this.isClosed = true;
    this.client.disconnect();
    this.subscriber?.disconnect();
  }

  private parse<T>(schema: z.ZodType<T>, text: string): T | undefined {
    const parsed = parseJson(schema, text);
    if (!parsed) this.logError('A message cannot be read. The bot and its workers need the same version.');
    return parsed;
  }
}
