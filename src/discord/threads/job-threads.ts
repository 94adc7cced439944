import { once } from 'node:events';
import PQueue from 'p-queue';
import { type Job, type JobId, nameOfJob } from '../../store/job.js';
import { backoffMs, pauseFor } from '../../support/backoff.js';
import { messageOf } from '../../support/errors.js';
import { type DisplayServices, JobDisplay } from './job-display.js';
import { type Poster, isDiscordError } from './poster.js';

/** Shared by all jobs. A retry may get three 403s, and Discord bans an address for 10,000 in ten minutes. */
const RETRIES_PER_SECOND = 3;

export interface JobThreads {
  /** Retries at once, without the backoff, after Discord has reconnected. */
  wake(): void;
  /** Sends what is still unsent, unless Discord is failing. */
  stop(): Promise<void>;
}

/** Keeps every job's messages up to date. No job ever waits for Discord. */
export function followJobs(poster: Poster, services: DisplayServices): JobThreads {
  const { queue } = services;
  const retries = new PQueue({ interval: 1000, intervalCap: RETRIES_PER_SECOND });
  const followers = new Map<JobId, Follower>();
  const onProgress = (jobId: JobId): void => followers.get(jobId)?.markChanged();
  const onChange = (): void => {
    for (const { id } of queue.state.jobs) {
      if (!followers.has(id)) {
        const follower = new Follower(id, new JobDisplay(poster, services), retries, services);
        followers.set(id, follower);
        void follower.done.then(() => followers.delete(id));
      }
    }
    for (const follower of followers.values()) follower.markChanged();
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

/** Sends one job's updates, one request at a time and always with the newest state. */
class Follower {
  readonly done: Promise<void>;
  private stopping = false;
  private finished = false;
  // Both are replaced each time the job is read, so that any later event ends the wait that follows.
  private changed = new AbortController();
  private skipDelay = new AbortController();

  constructor(
    private readonly jobId: JobId,
    private readonly display: JobDisplay,
    private readonly retries: PQueue,
    private readonly services: DisplayServices,
  ) {
    this.done = this.follow();
  }

  markChanged(): void {
    this.changed.abort();
    if (this.finished || this.job()?.finishedAt === undefined) return;
    this.finished = true;
    this.hurry();
  }

  hurry(): void {
    this.skipDelay.abort();
  }

  stop(): Promise<void> {
    this.stopping = true;
    this.markChanged();
    this.hurry();
    return this.done;
  }

  private async follow(): Promise<void> {
    for (let failures = 0, job = this.job(); job; job = this.job()) {
      const isLastRound = this.stopping;
      this.changed = new AbortController();
      this.skipDelay = new AbortController();
      try {
        await (job.display.announced ? this.services.queue.archiveAnnounced() : this.display.show(job));
        failures = 0;
      } catch (error) {
        if (failures++ === 0) this.report(error);
      }
      if (isLastRound && (failures > 0 || !this.hasMoreSteps(job))) return;
      if (failures > 0) await this.backOff(failures);
      else if (!this.hasMoreSteps(job)) await this.waitForChange(job);
    }
  }

  /** Opening a thread and announcing a result each lead straight on to another step. */
  private hasMoreSteps(shown: Job): boolean {
    return (shown.channel !== undefined && shown.display.channelId === undefined) || shown.finishedAt !== undefined;
  }

  private async backOff(failures: number): Promise<void> {
    await pauseFor(backoffMs(failures), this.skipDelay.signal);
    if (!this.stopping) await this.retries.add(() => undefined);
  }

  /** Updates are frequent in the first minute, when the member is likely to be watching. */
  private async waitForChange({ startedAt, createdAt }: Job): Promise<void> {
    await pauseFor(Date.now() - (startedAt ?? createdAt) < 60_000 ? 1200 : 5000, this.skipDelay.signal);
    if (!this.changed.signal.aborted) await once(this.changed.signal, 'abort');
  }

  private job(): Job | undefined {
    return this.services.queue.state.jobs.find((job) => job.id === this.jobId);
  }

  private report(error: unknown): void {
    const hint = isDiscordError(error, 'forbidden')
      ? ' The bot needs View Channel, Send Messages, Send Messages in Threads, Embed Links and Attach Files there.'
      : '';
    this.services.log.warn(
      `Cannot show ${nameOfJob(this.jobId)} in Discord yet: ${messageOf(error)}.${hint} The job goes on.`,
    );
  }
}
