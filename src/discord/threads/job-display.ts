import { jobsAheadOf } from '../../jobs/forecast.js';
import { awaitsApproval } from '../../jobs/transitions.js';
import { itemsOf, labelOf } from '../../pipeline/plan.js';
import { type Display, type Job, isNumbered, titleOfJob } from '../../store/job.js';
import { digest } from '../../support/digest.js';
import { messageOf, textForOperators } from '../../support/errors.js';
import { DAY_MS, MINUTE_MS } from '../../support/time.js';
import { toAdmins } from '../admins.js';
import type { BotServices } from '../services.js';
import { repliesView } from '../views/measurements.js';
import { approvalView, progressView, starterView, threadName } from '../views/progress.js';
import { announcementView, resultView } from '../views/result.js';
import type { View } from '../views/view.js';
import { bareOutcomeView, outcomeView } from './outcome.js';
import { type Poster, isDiscordError, isEditCap, isShutOut } from './poster.js';

/** Discord limits edits to messages over an hour old, and only a new message keeps a thread from archiving. */
const REPOST_AFTER_MS = 55 * MINUTE_MS;
/** How long a result waits for a lost permission to come back. */
const GIVE_UP_AFTER_MS = 7 * DAY_MS;

export type DisplayServices = Pick<BotServices, 'queue' | 'failureLogs' | 'cards' | 'log' | 'settings' | 'notes'>;

/** Where a job may be shown, best first: its thread, the channel where it was asked for, and that one's parent. */
export function channelIdsOf({ display, channel }: Job): string[] {
  return [...new Set([display.channelId, channel?.id, channel?.parentId])].filter((id) => id !== undefined);
}

/** Updates one job's messages. `show` throws if it should be retried later. */
export class JobDisplay {
  private lastShown = '';
  /** After a failure or a restart, a message may have been delivered without our knowing. */
  private mayHaveSent = true;
  private isProgressRefused = false;

  constructor(
    private readonly poster: Poster,
    private readonly services: DisplayServices,
  ) {}

  /** A job changes channel only after a successful send, so it keeps its thread if all are closed for a while. */
  async show(job: Job): Promise<void> {
    if (!job.channel) return this.showWithoutChannel(job);
    const refusals: unknown[] = [];
    for (const channelId of channelIdsOf(job)) {
      try {
        if (job.display.channelId === undefined) await this.open(job, channelId);
        else if (job.finishedAt === undefined) await this.showProgress(job, channelId);
        else await this.announce(job, channelId);
        this.mayHaveSent = false;
        return;
      } catch (error) {
        this.mayHaveSent = true;
        if (!isShutOut(error)) throw error;
        refusals.push(error);
      }
    }
    const forbidden = refusals.find((error) => isDiscordError(error, 'forbidden'));
    // A job that was shown before only waits for its permission to come back.
    const hasNoPlace = job.finishedAt !== undefined && (!forbidden || job.display.channelId === undefined);
    if (hasNoPlace && (await this.announceDirectly(job))) return;
    const isWorthWaiting =
      job.finishedAt === undefined || (forbidden && Date.now() - job.finishedAt < GIVE_UP_AFTER_MS);
    if (isWorthWaiting) throw forbidden ?? refusals[0];
    this.services.log.warn(`Job ${job.id} has finished, but there is no channel left to say so in.`);
    await this.finish(job);
  }

  /** A job that was ordered from elsewhere has no messages, but the admins must still hear of it. */
  private async showWithoutChannel(job: Job): Promise<void> {
    if (job.finishedAt !== undefined) return this.finish(job);
    if (!awaitsApproval(job) || job.display.isApprovalAsked) return;
    this.services.notes.add(`approval of ${job.id}`, `${approvalView(job).content ?? ''} Use /approve job:${job.id}.`);
    await this.services.queue.setDisplay(job.id, { isApprovalAsked: true });
  }

  private async open(job: Job, channelId: string): Promise<void> {
    const { queue } = this.services;
    const starterId = job.display.starterId ?? (await this.send(channelId, starterView(job), nonceOf(job, 'starter')));
    if (starterId !== job.display.starterId) await queue.setDisplay(job.id, { starterId });
    const threadId =
      job.channel?.takesThreads && starterId
        ? await this.poster.startThread(channelId, starterId, threadName(job))
        : undefined;
    await queue.setDisplay(job.id, { channelId: threadId ?? channelId });
  }

  private async askForApproval(job: Job, channelId: string): Promise<void> {
    const { settings, queue } = this.services;
    const { content, components } = approvalView(job);
    const view = { ...toAdmins(settings, content ?? ''), components };
    const isAsked = this.mayHaveSent && (await this.poster.hasSent(channelId, view, job.createdAt));
    if (!isAsked) await this.send(channelId, view, nonceOf(job, channelId, 'approval'));
    await queue.setDisplay(job.id, { isApprovalAsked: true });
  }

  private async showProgress(job: Job, channelId: string): Promise<void> {
    if (awaitsApproval(job) && !job.display.isApprovalAsked) await this.askForApproval(job, channelId);
    const view = this.progressOf(job);
    const shown = JSON.stringify([channelId, view]);
    if (shown === this.lastShown || this.isProgressRefused) return;
    if (await this.editProgress(job, channelId, view)) {
      this.lastShown = shown;
      return;
    }
    const progressId = await this.send(channelId, view, nonceOf(job, channelId, job.display.progressId));
    if (progressId === undefined) {
      this.isProgressRefused = true;
      return;
    }
    await this.services.queue.setDisplay(job.id, { channelId, progressId, progressPostedAt: Date.now() });
    await this.removeProgress(job.display);
    // A repeated send returns the first message, whose content may be out of date.
    this.lastShown = this.mayHaveSent ? '' : shown;
  }

  /** Returns false if a new message must be posted instead. */
  private async editProgress({ display }: Job, channelId: string, view: View): Promise<boolean> {
    const { progressId, progressPostedAt = 0 } = display;
    const isFresh = channelId === display.channelId && Date.now() - progressPostedAt < REPOST_AFTER_MS;
    if (progressId === undefined || !isFresh) return false;
    try {
      await this.poster.edit(channelId, progressId, view);
    } catch (error) {
      if (isDiscordError(error, 'messageGone') || isEditCap(error)) return false;
      if (!isDiscordError(error, 'contentRefused')) throw error;
    }
    return true;
  }

  private async removeProgress({ channelId, progressId }: Display): Promise<void> {
    if (channelId && progressId) await this.poster.remove(channelId, progressId).catch(() => undefined);
  }

  private async announce(job: Job, channelId: string): Promise<void> {
    const bare = bareOutcomeView(job);
    if (!this.mayHaveSent || !(await this.poster.hasSent(channelId, bare, job.createdAt))) {
      const nonce = nonceOf(job, channelId, 'result');
      const replies = job.kind === 'quantize' && repliesView(job);
      if (replies) await this.send(channelId, replies, nonceOf(job, channelId, 'replies'));
      const result = await outcomeView(job, this.services);
      if (!(await this.send(channelId, result, nonce))) await this.send(channelId, bare, nonce);
    }
    await this.finish(job);

    // This comes last so that it cannot delay the result. Progress that cannot be updated is removed, as is a trial's.
    const isEdited =
      isNumbered(job) && (await this.editProgress(job, channelId, this.progressOf(job)).catch(() => false));
    if (!isEdited) await this.removeProgress(job.display);
  }

  /** Returns whether the member takes direct messages. */
  private async announceDirectly(job: Job): Promise<boolean> {
    try {
      const view = job.kind === 'quantize' ? resultView(job, []) : await outcomeView(job, this.services);
      await this.poster.sendDirect(job.memberId, { ...view, components: [] }, nonceOf(job, 'direct'));
    } catch (error) {
      if (isShutOut(error) || isDiscordError(error, 'contentRefused')) return false;
      throw error;
    }
    await this.finish(job);
    return true;
  }

  /** Tells those who are not in the thread, and lets the job be archived. */
  private async finish(job: Job): Promise<void> {
    const { queue, settings, notes, log } = this.services;
    const { ANNOUNCE_CHANNEL_ID: channelId } = settings;
    const news = announcementView(job);
    try {
      if (channelId && news && !(await this.poster.hasSent(channelId, news, job.createdAt)))
        await this.send(channelId, news, nonceOf(job, 'announcement'));
    } catch (error) {
      if (!isShutOut(error)) throw error;
      log.warn(
        `Could not announce job ${job.id} in ANNOUNCE_CHANNEL_ID: ${messageOf(error)}. Check the id and the bot's permissions there.`,
      );
    }
    await queue.setDisplay(job.id, { announced: true });
    for (const item of itemsOf(job)) {
      const [{ error }, measurement] = [item, item.result?.measurement];
      const note = (code: string, text: string): void =>
        notes.add(code, `${titleOfJob(job.id)}, ${labelOf(item)}: ${text}`);
      if (error?.operatorAdvice) note(error.code, textForOperators(error));
      if (measurement?.status === 'unmeasured' && measurement.operatorAdvice)
        note('unmeasured', `${measurement.reason} ${measurement.operatorAdvice}`);
    }
  }

  /** Returns `undefined` for a message that Discord will never accept, such as one that AutoMod blocks. */
  private async send(channelId: string, view: View, nonce: string): Promise<string | undefined> {
    try {
      return await this.poster.send(channelId, view, nonce);
    } catch (error) {
      if (!isDiscordError(error, 'contentRefused')) throw error;
      this.services.log.warn(`Discord refused a message: ${messageOf(error)}`);
      return undefined;
    }
  }

  private progressOf(job: Job): View {
    const { queue } = this.services;
    return progressView(job, {
      jobsAhead: jobsAheadOf(job, queue.open()),
      standstill: queue.standstill(),
      live: (item) => queue.activity.of(job.id, labelOf(item)),
    });
  }
}

function nonceOf(job: Job, ...purpose: (string | undefined)[]): string {
  return digest([job.id, job.createdAt, ...purpose]);
}
