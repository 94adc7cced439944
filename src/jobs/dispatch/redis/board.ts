import { once } from 'node:events';
import { Queue, Worker } from 'bullmq';
import { Redis, type RedisOptions } from 'ioredis';
import { z } from 'zod';
import type { Outcome } from '../../../pipeline/order.js';
import { messageOf } from '../../../support/errors.js';
import type { Log } from '../../../support/log.js';
import {
  type Announcement,
  type Handover,
  type Roster,
  announcementSchema,
  handoverSchema,
  outcomeSchema,
  rosterSchema,
} from './messages.js';

const PREFIX = 'quantsmith';
const NAMES = `${PREFIX}:workers`;
const ROSTER = `${PREFIX}:roster`;
const OUTCOMES = `${PREFIX}:outcomes`;
const PROBE = `${PREFIX}:probe`;
const NEWS = `${PREFIX}:news`;
const REFUSAL = /\b(OOM|READONLY|MISCONF|NOPERM|NOREPLICAS)\b/;
const announcementKey = (name: string): string => `${PREFIX}:worker:${name}`;
const queueName = (worker: string): string => `orders-${worker}`;

export interface Snapshot {
  workers: Announcement[];
  /** By attempt. */
  outcomes: Map<string, Outcome>;
  /** As it is stored. There is none after Redis has lost its data. */
  rosterText: string | null;
}

/** Redis, as the bot and its workers use it. Each side keeps rewriting its part, so none of it need survive. */
export class Board {
  /** How often each side looks, when nothing wakes it. */
  readonly beatMs: number;
  private readonly connections: Redis[] = [];
  private readonly redis: Redis;
  private readonly forQueues: Redis;
  private readonly queues = new Map<string, Queue<Handover>>();
  private readonly warnings = new Set<string>();
  private consumer?: Worker;
  /** By their text, since most have not changed from one look to the next. */
  private announcements = new Map<string | null, Announcement | undefined>();

  constructor(
    private readonly url: string,
    /** How long a worker may be silent. */
    readonly timeoutMs: number,
    private readonly log: Log,
  ) {
    this.beatMs = Math.min(1000, timeoutMs / 6);
    // A command that waited out an outage would write what is no longer true.
    this.redis = this.connect({
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      socketTimeout: Math.max(5000, timeoutMs / 3),
    });
    this.forQueues = this.connect();
    let isReported = false;
    this.redis.on('ready', () => (isReported = false));
    this.redis.on('error', (error) => {
      if (!isReported) log.warn(`Cannot reach Redis (${messageOf(error)}). Check REDIS_URL. Trying again.`);
      isReported = true;
    });
  }

  /** For a caller that would rather hear why not than wait. */
  async connected(): Promise<void> {
    await once(this.redis, 'ready');
  }

  onConnect(wake: () => void): void {
    this.redis.on('ready', wake);
  }

  /** Only the bot listens. Waking every worker at each change would cost the square of their number. */
  onNews(wake: () => void): void {
    this.connect().on('message', wake).subscribe(NEWS).catch(this.note);
  }

  async read(): Promise<Snapshot> {
    // A Redis that refuses writes is as good as away: the workers' silence is then not their doing.
    const [names] = await Promise.all([this.redis.smembers(NAMES), this.redis.set(PROBE, '', 'PX', this.timeoutMs)]);
    // Outcomes after announcements: a worker that is seen to have left has handed in all that it finished.
    const texts = names.length > 0 ? await this.redis.mget(names.map(announcementKey)) : [];
    const [outcomes, rosterText] = await Promise.all([this.redis.hgetall(OUTCOMES), this.redis.get(ROSTER)]);
    const gone = names.filter((_, index) => texts[index] === null);
    if (gone.length > 0) await this.redis.srem(NAMES, gone);
    this.announcements = new Map(
      texts.map((text) => [text, this.announcements.get(text) ?? this.parse(announcementSchema, text)]),
    );
    const unreadable: Outcome = {
      status: 'failed',
      code: 'worker_mismatch',
      message: "The worker's answer could not be read. The bot and its workers need the same version.",
      next: 'give-up',
    };
    return {
      workers: [...this.announcements.values()].filter((it) => it !== undefined),
      outcomes: new Map(Object.entries(outcomes).map(([id, it]) => [id, this.parse(outcomeSchema, it) ?? unreadable])),
      rosterText,
    };
  }

  async post(roster: Omit<Roster, 'serial'>, before: Snapshot): Promise<void> {
    const stored = this.parse(rosterSchema.pick({ serial: true }), before.rosterText)?.serial ?? 0;
    const latest = Math.max(stored, ...before.workers.map(({ serial }) => serial));
    if (JSON.stringify({ ...roster, serial: latest }) !== before.rosterText) {
      await this.redis.set(ROSTER, JSON.stringify({ ...roster, serial: Math.max(latest + 1, Date.now()) }));
    }
    const spent = [...before.outcomes.keys()].filter((id) => !(id in roster.attempts));
    if (spent.length > 0) await this.redis.hdel(OUTCOMES, ...spent);
  }

  /** May be repeated: BullMQ keeps one job to an id, and a worker takes an attempt once. */
  handOver(worker: string, handover: Handover): void {
    const queue =
      this.queues.get(worker) ??
      new Queue<Handover>(queueName(worker), { connection: this.forQueues, prefix: PREFIX }).on('error', this.note);
    this.queues.set(worker, queue);
    queue
      .add('variant', handover, { jobId: handover.attemptId, removeOnComplete: true, removeOnFail: true })
      .catch(this.note);
  }

  /** A BullMQ job ends on receipt, so that no run depends on a lock that an empty Redis would have forgotten. */
  receive(worker: string, take: (handover: Handover) => void): void {
    this.consumer = new Worker(queueName(worker), (job) => handoverSchema.parseAsync(job.data).then(take), {
      connection: this.forQueues,
      prefix: PREFIX,
      runRetryDelay: this.beatMs,
    }).on('error', this.note);
  }

  /** Renews the worker's lock, hands in its outcomes and gives the roster, all in one step. */
  async announce(worker: Announcement, outcomes: Map<string, Outcome>, isNews: boolean): Promise<Roster | undefined> {
    const step = this.redis.multi().get(ROSTER);
    for (const [id, outcome] of outcomes) step.hset(OUTCOMES, id, JSON.stringify(outcome));
    step.set(announcementKey(worker.name), JSON.stringify(worker), 'PX', this.timeoutMs).sadd(NAMES, worker.name);
    if (isNews) step.publish(NEWS, '');
    const replies = (await step.exec()) ?? [];
    for (const [error] of replies) if (error) throw error;
    return this.parse(rosterSchema, replies[0]?.[1]);
  }

  async withdraw(worker: string): Promise<void> {
    await this.redis.multi().del(announcementKey(worker)).publish(NEWS, '').exec().catch(this.note);
  }

  /** Logs an error of Redis's. A lost connection is reported as it happens, so only a refusal is news. */
  readonly note = (error: unknown): void => {
    const first = (error as { previousErrors?: unknown[] } | undefined)?.previousErrors?.[0] ?? error;
    this.log.debug(`Redis: ${messageOf(first)}`);
    const [refusal] = REFUSAL.exec(messageOf(first)) ?? [];
    if (refusal) this.warnOnce(`Redis refuses writes (${refusal}). Check its memory, disk and role. Trying again.`);
  };

  /** Waits for nothing, since Redis may be away. */
  close(): void {
    for (const it of this.queues.values()) it.close().catch(this.note);
    this.consumer?.close(true).catch(this.note);
    for (const connection of this.connections) connection.disconnect();
  }

  private connect(options: RedisOptions = {}): Redis {
    const defaults = { maxRetriesPerRequest: null, keepAlive: 10_000, retryStrategy: () => this.beatMs };
    const connection = new Redis(this.url, { ...defaults, ...options }).on('error', this.note);
    this.connections.push(connection);
    return connection;
  }

  private parse<T>(schema: z.ZodType<T>, text: unknown): T | undefined {
    if (typeof text !== 'string') return undefined;
    try {
      return schema.parse(JSON.parse(text));
    } catch (error) {
      this.note(error instanceof z.ZodError ? z.prettifyError(error) : error);
      this.warnOnce('Something in Redis cannot be read. The bot and its workers need the same version.');
      return undefined;
    }
  }

  private warnOnce(text: string): void {
    if (!this.warnings.has(text)) this.log.warn(text);
    this.warnings.add(text);
  }
}
