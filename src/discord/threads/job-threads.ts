import { once } from 'node:events';
import PQueue from 'p-queue';
import type { Job } from '../../store/schemas.js';
import { backoffMs, pauseFor } from '../../support/backoff.js';
import { messageOf } from '../../support/errors.js';
import type { Services } from '../services.js';
import { JobDisplay } from './job-display.js';
import { type Poster, isTrouble } from './poster.js';

type Parts = Pick<Services, 'queue' | 'failureLogs' | 'cards' | 'log'>;

/**
 * Shared by all jobs. A repeat may meet three 403s, and 10,000 of those in ten minutes get the whole address banned.
 */
const REPEATS_PER_SECOND = 3;

export interface JobThreads {
  /** Discord is back, so what failed need not sit out its backoff. */
  wake(): void;
  /** Sends what is still unsent, unless Discord is failing. */
  stop(): Promise<void>;
}

/** Follows every job in Discord. No job ever waits for this. */
export function followJobs(poster: Poster, parts: Parts): JobThreads {
  const { queue } = parts;
  const repeats = new PQueue({ interval: 1000, intervalCap: REPEATS_PER_SECOND });
  const followers = new Map<number, Follower>();
  const onProgress = (jobId: number): void => followers.get(jobId)?.touch();
  const onChange = (): void => {
    for (const { id } of queue.state.jobs) {
      if (!followers.has(id)) {
        const follower = new Follower(id, new JobDisplay(poster, parts), repeats, parts);
        followers.set(id, follower);
        void follower.done.then(() => followers.delete(id));
      }
    }
    for (const follower of followers.values()) follower.touch();
  };
  queue.on('change', onChange).on('progress', onProgress);
  onChange();
  return {
    wake() {
      for (const follower of followers.values()) follower.hurry();
    },
    async stop() {
      queue.off('change', onChange).off('progress', onProgress);
      await Promise.all([...followers.values()].map((follower) => follower.stop()));
    },
  };
}

/** One job's updates: one request in flight, and the newest state wins. */
class Follower {
  readonly done: Promise<void>;
  private stopping = false;
  private finished = false;
  // Both are renewed as a round reads the job, so whatever happens later is seen by the waits that end that round.
  private touched = new AbortController();
  private hurried = new AbortController();

  constructor(
    private readonly jobId: number,
    private readonly display: JobDisplay,
    private readonly repeats: PQueue,
    private readonly parts: Parts,
  ) {
    this.done = this.follow();
  }

  touch(): void {
    this.touched.abort();
    if (this.finished || this.job()?.finishedAt === undefined) return;
    this.finished = true;
    this.hurry();
  }

  hurry(): void {
    this.hurried.abort();
  }

  stop(): Promise<void> {
    this.stopping = true;
    this.touch();
    this.hurry();
    return this.done;
  }

  private async follow(): Promise<void> {
    for (let failures = 0, job = this.job(); job; job = this.job()) {
      const isLastRound = this.stopping;
      this.touched = new AbortController();
      this.hurried = new AbortController();
      try {
        await (job.display.announced ? this.parts.queue.archiveAnnounced() : this.display.show(job));
        failures = 0;
      } catch (error) {
        if (failures++ === 0) this.report(error);
      }
      if (isLastRound && (failures > 0 || !this.hasMoreSteps(job))) return;
      if (failures > 0) await this.backOff(failures);
      else if (!this.hasMoreSteps(job)) await this.rest(job);
    }
  }

  /** Opening a thread and announcing a result each lead straight on to another step. */
  private hasMoreSteps(shown: Job): boolean {
    return shown.display.channelId === undefined || shown.finishedAt !== undefined;
  }

  private async backOff(failures: number): Promise<void> {
    await pauseFor(backoffMs(failures), this.hurried.signal);
    if (!this.stopping) await this.repeats.add(() => undefined);
  }

  /** Brisk while the member is likely to be watching, and well inside the rate limit after that. */
  private async rest({ startedAt, createdAt }: Job): Promise<void> {
    await pauseFor(Date.now() - (startedAt ?? createdAt) < 60_000 ? 1200 : 5000, this.hurried.signal);
    if (!this.touched.signal.aborted) await once(this.touched.signal, 'abort');
  }

  private job(): Job | undefined {
    return this.parts.queue.state.jobs.find((job) => job.id === this.jobId);
  }

  private report(error: unknown): void {
    const hint = isTrouble(error, 'forbidden')
      ? ' The bot needs View Channel, Send Messages, Send Messages in Threads, Embed Links and Attach Files there.'
      : '';
    this.parts.log.warn(`Cannot show job ${this.jobId} in Discord yet: ${messageOf(error)}.${hint} The job goes on.`);
  }
}
