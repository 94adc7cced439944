import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker as BullWorker, Job } from 'bullmq';
import { type LanePipeline, Lanes } from '../jobs/dispatch/lanes.js';
import { type Connection, QUEUE_NAME } from '../jobs/dispatch/redis/connection.js';
import type { Equipment, Instructions } from '../jobs/dispatch/redis/messages.js';
import type { Published } from '../publishing/takedowns.js';
import { pauseFor } from '../support/backoff.js';
import type { Log } from '../support/log.js';
import { Attempt } from './attempt.js';

interface Parts {
  name: string;
  connection: Connection;
  pipeline: LanePipeline;
  /** Each lane's GPUs. */
  lanes: readonly (readonly number[])[];
  overlap: boolean;
  equipment: () => Equipment;
  log: Log;
}

/** BullMQ's own loop would take whichever job is first, so it stays off. Locks are renewed all the same. */
class ManualWorker extends BullWorker {
  renewLocks(): void {
    this.lockManager.start();
  }
}

/** Processes the BullMQ jobs that the bot has locked for it. */
export class Worker {
  private readonly session = randomUUID();
  private readonly lanes: Lanes;
  private readonly bull: ManualWorker;
  private readonly attempts = new Map<string, Attempt>();
  /** By the id of the BullMQ job. */
  private readonly processing = new Map<string, Promise<unknown>>();
  private readonly left = new AbortController();
  private instructions?: Instructions;
  private isStopping = false;

  constructor(private readonly parts: Parts) {
    const { name, connection, pipeline, lanes, overlap } = parts;
    this.lanes = new Lanes(pipeline, lanes, { overlap });
    this.bull = new ManualWorker(
      QUEUE_NAME,
      // BullMQ passes a signal only if all three parameters are declared without defaults.
      async (_job, token, signal) => signal && this.attempts.get(token ?? '')?.process(signal),
      { ...connection.bullOptions, name, autorun: false },
    );
    this.bull.on('error', connection.logError).on('locksRenewed', ({ jobIds }) => {
      for (const it of this.attempts.values()) if (jobIds.includes(it.job.id ?? '')) void it.reportProgress();
    });
  }

  /** Resolves once the bot can see this worker. */
  async start(): Promise<void> {
    const { name, connection } = this.parts;
    this.bull.renewLocks();
    await this.bull.startStalledCheckTimer();
    await connection.onInstructions(name, (instructions) => this.follow(instructions));
    await new Promise<void>((onSent) => void this.sendHeartbeats(onSent));
  }

  /** Until the bot has been heard from, any folder may be needed. */
  isInUse(workKey: string): boolean {
    return this.lanes.openWorkKeys.has(workKey) || (this.instructions?.openWorkKeys.includes(workKey) ?? true);
  }

  /** Takes no more, and resolves when all that it had begun has ended and BullMQ has the results. */
  async drain(): Promise<void> {
    this.isStopping = true;
    this.lanes.prefetch(undefined);
    this.sendHeartbeat().catch(this.parts.connection.logError);
    while (this.processing.size > 0) await Promise.all(this.processing.values());
  }

  /** Gives its variants back, and keeps their files. */
  interrupt(): void {
    this.bull.cancelAllJobs('shutdown');
  }

  async leave(): Promise<void> {
    const { name, connection } = this.parts;
    this.left.abort();
    await Promise.race([connection.removeHeartbeat(name).catch(connection.logError), sleep(connection.heartbeatMs)]);
    this.bull.close(true).catch(connection.logError);
    connection.close();
  }

  private async sendHeartbeats(onSent: () => void): Promise<void> {
    const { heartbeatMs, logError } = this.parts.connection;
    while (!this.left.signal.aborted) {
      await this.sendHeartbeat().then(onSent, logError);
      await pauseFor(heartbeatMs, this.left.signal);
    }
  }

  private sendHeartbeat(): Promise<void> {
    const { name, connection, equipment } = this.parts;
    const { session, isStopping, lanes } = this;
    return connection.sendHeartbeat({
      ...equipment(),
      name,
      session,
      isStopping,
      openWorkKeys: [...lanes.openWorkKeys],
    });
  }

  private follow(instructions: Instructions): void {
    if (instructions.session !== this.session) return;
    this.instructions = instructions;
    const { attempts, prefetch, openWorkKeys, retriableWorkKeys } = instructions;
    for (const [id, attempt] of this.attempts) {
      if (attempts.some((it) => it.id === id)) continue;
      attempt.isRevoked = true;
      this.attempts.delete(id);
      // Its files stay, since the variant may come back here.
      this.bull.cancelJob(attempt.job.id ?? '', 'shutdown');
    }
    for (const { id, bullId, stop } of attempts) {
      if (stop) this.bull.cancelJob(bullId, stop);
      if (this.processing.has(bullId)) continue;
      const processed = this.process(id, bullId).catch(this.parts.connection.logError);
      const done = processed.finally(() => this.processing.delete(bullId));
      this.processing.set(bullId, done);
    }
    // An attempt that is about to begin may need the bandwidth, or the very source that was being fetched ahead.
    const isStarting = attempts.some(({ id }) => !this.attempts.has(id));
    if (!isStarting) this.lanes.prefetch(this.isStopping ? undefined : prefetch);
    this.lanes.closeAllBut(openWorkKeys, retriableWorkKeys);
  }

  private async process(attemptId: string, bullId: string): Promise<void> {
    const { connection, log } = this.parts;
    const job = await Job.fromId(this.bull, bullId);
    if (!job || !(await job.extendLock(attemptId, connection.timeoutMs))) return;
    const wanted = this.instructions?.attempts.find(({ id }) => id === attemptId);
    if (!wanted) return;
    const published = (): Published[] =>
      (this.instructions?.attempts.find(({ id }) => id === attemptId) ?? wanted).published;
    if (!this.attempts.has(attemptId))
      this.attempts.set(attemptId, new Attempt(attemptId, job, { lanes: this.lanes, connection, log, published }));
    // BullMQ times the first renewal from this, and the bot's clock may be ahead of ours.
    job.processedOn = Date.now();
    const processed = this.bull.processJob(job, attemptId, () => false);
    if (wanted.stop || this.isStopping) this.bull.cancelJob(bullId, wanted.stop ?? 'shutdown');
    await processed;
  }
}
