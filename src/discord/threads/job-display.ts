import type { Job } from '../../store/schemas.js';
import { digest } from '../../support/digest.js';
import type { Services } from '../services.js';
import { progressView, starterView, threadName } from '../views/progress.js';
import { bareResultView, resultView } from '../views/result.js';
import type { View } from '../views/view.js';
import { type Poster, isTrouble } from './poster.js';

/** Discord rations edits to messages over an hour old, and only a new message keeps a thread from archiving. */
const REPOST_AFTER_MS = 55 * 60_000;
/** How long a result waits for a lost permission to come back. */
const GIVE_UP_AFTER_MS = 7 * 24 * 3_600_000;

/** Brings Discord up to date with one job. It throws when that should be tried again later. */
export class JobDisplay {
  private lastShown = '';

  constructor(
    private readonly poster: Poster,
    private readonly services: Pick<Services, 'queue' | 'failureLogs' | 'log'>,
  ) {}

  async show(job: Job): Promise<void> {
    try {
      const { channelId } = job.display;
      if (channelId === undefined) await this.open(job);
      else if (job.finishedAt === undefined) await this.showProgress(job, channelId);
      else await this.announce(job, channelId);
    } catch (error) {
      if (isTrouble(error, 'channelClosed') || isTrouble(error, 'forbidden')) await this.moveOut(job, error);
      else throw error;
    }
  }

  private async open(job: Job): Promise<void> {
    const { queue } = this.services;
    const { id: channelId, takesThreads } = job.channel;
    const starterId =
      job.display.starterId ??
      (await this.poster.send(channelId, starterView(job), nonceOf(job, 'starter')).catch(ifBlocked));
    if (starterId !== job.display.starterId) await queue.setDisplay(job.id, { starterId });
    const threadId =
      takesThreads && starterId ? await this.poster.startThread(channelId, starterId, threadName(job)) : undefined;
    await queue.setDisplay(job.id, { channelId: threadId ?? channelId });
  }

  private async showProgress(job: Job, channelId: string): Promise<void> {
    const view = this.progressOf(job);
    const shown = JSON.stringify([channelId, view]);
    if (shown === this.lastShown) return;
    const { progressId, progressPostedAt = 0 } = job.display;
    const isFresh = progressId !== undefined && Date.now() - progressPostedAt < REPOST_AFTER_MS;
    if (!isFresh || !(await this.edit(channelId, progressId, view))) {
      const newId = await this.poster.send(channelId, view, nonceOf(job, channelId, progressId)).catch(ifBlocked);
      if (newId !== undefined)
        await this.services.queue.setDisplay(job.id, { progressId: newId, progressPostedAt: Date.now() });
      if (newId !== undefined && progressId !== undefined && !isFresh)
        await this.poster.remove(channelId, progressId).catch(() => undefined);
    }
    this.lastShown = shown;
  }

  /** Says whether the message is still there. */
  private edit(channelId: string, messageId: string, view: View): Promise<boolean> {
    return this.poster.edit(channelId, messageId, view).then(
      () => true,
      (error: unknown) => {
        if (isTrouble(error, 'messageGone')) return false;
        ifBlocked(error);
        return true;
      },
    );
  }

  private async announce(job: Job, channelId: string): Promise<void> {
    const { queue, failureLogs } = this.services;
    // The result matters more than the last touch to the progress message.
    const { progressId } = job.display;
    if (progressId !== undefined)
      await this.poster.edit(channelId, progressId, this.progressOf(job)).catch(() => undefined);

    const failed = job.variants.filter((variant) => variant.status === 'failed');
    const logs = await Promise.all(failed.map((variant) => failureLogs.read(job.id, variant.recipe.label)));
    const nonce = nonceOf(job, channelId, 'result');
    const view = resultView(
      job,
      logs.filter((log) => log !== undefined),
    );
    if ((await this.poster.send(channelId, view, nonce).catch(ifBlocked)) === undefined) {
      await this.poster.send(channelId, bareResultView(job), nonce).catch(ifBlocked);
    }
    await queue.setDisplay(job.id, { announced: true });
  }

  /** From the thread to the channel where the job was asked for, and from there to its parent. */
  private async moveOut(job: Job, error: unknown): Promise<void> {
    const { queue, log } = this.services;
    const current = job.display.channelId ?? job.channel.id;
    const next =
      current === job.channel.id ? job.channel.parentId : current === job.channel.parentId ? undefined : job.channel.id;
    if (next !== undefined) return queue.setDisplay(job.id, { channelId: next, progressId: undefined });

    const waitedMs = job.finishedAt === undefined ? undefined : Date.now() - job.finishedAt;
    if (waitedMs === undefined || (isTrouble(error, 'forbidden') && waitedMs < GIVE_UP_AFTER_MS)) throw error;
    log.warn(`Job ${job.id} has finished, but there is no channel left to say so in.`);
    await queue.setDisplay(job.id, { announced: true });
  }

  private progressOf(job: Job): View {
    const { queue } = this.services;
    return progressView(job, {
      jobsAhead: queue.open().findIndex((it) => it.id === job.id),
      pause: queue.state.pause,
      live: (variant) => queue.activity.of(job.id, variant.recipe.label),
    });
  }
}

function nonceOf(job: Job, ...purpose: (string | undefined)[]): string {
  return digest([job.id, job.createdAt, ...purpose]);
}

/** AutoMod would block the same text again, so it is dropped. */
function ifBlocked(error: unknown): undefined {
  if (!isTrouble(error, 'textBlocked')) throw error;
}
