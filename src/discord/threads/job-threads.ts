import type { Job } from '../../store/schemas.js';
import { backoffMs, pauseFor } from '../../support/backoff.js';
import { messageOf } from '../../support/errors.js';
import type { Services } from '../services.js';
import { JobDisplay } from './job-display.js';
import { type Poster, isTrouble } from './poster.js';

type Parts = Pick<Services, 'queue' | 'failureLogs' | 'log'>;

/** Follows every job in Discord. No job ever waits for this. */
export function followJobs(poster: Poster, parts: Parts): { stop(): Promise<void> } {
  const { queue } = parts;
  const followers = new Map<number, Follower>();
  const onProgress = (jobId: number): void => followers.get(jobId)?.touch();
  const onChange = (): void => {
    const ids = new Set(queue.state.jobs.map((job) => job.id));
    for (const id of followers.keys()) if (!ids.has(id)) followers.delete(id);
    for (const id of ids) {
      if (!followers.has(id)) followers.set(id, new Follower(id, new JobDisplay(poster, parts), parts));
      followers.get(id)?.touch();
    }
  };
  queue.on('change', onChange).on('progress', onProgress);
  onChange();
  return {
    async stop() {
      queue.off('change', onChange).off('progress', onProgress);
      await Promise.all([...followers.values()].map((follower) => follower.stop()));
    },
  };
}

/** One job's updates: one request in flight, and the newest state wins. */
class Follower {
  private stale = false;
  private stopping = false;
  private finished = false;
  private loop: Promise<void> | undefined;
  private hurry = new AbortController();

  constructor(
    private readonly jobId: number,
    private readonly display: JobDisplay,
    private readonly parts: Parts,
  ) {}

  touch(): void {
    this.stale = true;
    if (!this.finished && this.job()?.finishedAt !== undefined) {
      this.finished = true;
      this.hurry.abort();
    }
    this.loop ??= this.follow().finally(() => {
      this.loop = undefined;
      if (this.stale && !this.stopping && this.job()) this.touch();
    });
  }

  /** Sends what is still unsent, unless Discord is failing. */
  async stop(): Promise<void> {
    this.stopping = true;
    this.hurry.abort();
    await this.loop;
  }

  private async follow(): Promise<void> {
    for (let failures = 0, job = this.job(); job && this.stale; job = this.job()) {
      this.stale = false;
      if (!this.stopping) this.hurry = new AbortController();
      try {
        await (job.display.announced ? this.parts.queue.archiveAnnounced() : this.display.show(job));
        failures = 0;
      } catch (error) {
        if (failures++ === 0) this.report(error);
        if (this.stopping) return;
        this.stale = true;
      }
      await pauseFor(failures > 0 ? backoffMs(failures) : intervalMs(job), this.hurry.signal);
    }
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

/** Brisk while the member is likely to be watching, and well inside the rate limit after that. */
function intervalMs(job: Job): number {
  if (job.display.channelId === undefined || job.finishedAt !== undefined) return 0;
  return Date.now() - (job.startedAt ?? job.createdAt) < 60_000 ? 1200 : 5000;
}
