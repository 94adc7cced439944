import { channelMention } from 'discord.js';
import { awaitsApproval } from '../../jobs/transitions.js';
import { workOf } from '../../operations/shared/job-summary.js';
import type { Submitted } from '../../operations/shared/submit.js';
import { type PlannedVariant, itemsOf } from '../../pipeline/plan.js';
import type { Job, JobId } from '../../store/job.js';
import { plural } from '../../support/format.js';
import { ago, plain } from './markup.js';
import { labelsOf, standstillLine } from './progress.js';
import { costOf } from './result.js';
import { type Line, type View, button, rows, text } from './view.js';

/** More would leave a message no room for its warnings. */
const MAX_LINKS = 8;

interface AdmissionState extends Submitted {
  /** The options that the member left out, and that were chosen for them. */
  chosen: string[];
  jobById: (id: JobId) => Job | undefined;
  mayApprove: boolean;
}

export function admissionView(state: AdmissionState): View {
  const { plan, job, joined, balance, jobById } = state;
  const { variants = [], prompt } = plan.kind === 'quantize' ? plan : {};
  const queued = job ? itemsOf(job).filter(({ result }) => !result) : [];
  const replacing = queued.filter((it) => 'recipe' in it && it.replaces);
  const makers = joined.flatMap(({ jobId }) => jobById(jobId) ?? []);
  const toApprove = new Set(makers.filter((it) => state.mayApprove && awaitsApproval(it)).map(({ id }) => id));
  const view = text(
    job &&
      `Job ${job.id} is queued: **${plain(plan.source.id)}**, ${labelsOf(queued)}.${followIn(jobById(job.id) ?? job)}`,
    job && `It costs ${costOf(job)} EXP, which leaves you ${balance}. ${placeOf(job, state)}`,
    job && standstillLine(state.standstill),
    ...(state.refreshIds ?? []).map(
      (id) => `🔄 The source has changed, so job ${id} first refreshes the quants that are published, free.`,
    ),
    ...publishedLines(variants),
    replacing.length > 0 &&
      `The published ${labelsOf(replacing)} will be replaced, unless the new file measures worse. Then you are refunded.`,
    ...joined.map(({ label, jobId }) => joinedLine(label, jobId, jobById(jobId))),
    choiceLine(state),
    !job && prompt !== undefined && 'Your prompt is not run, as only a new variant answers one.',
    ...(job ? plan.warnings.map((warning) => `⚠️ ${plain(warning)}`) : []),
  );
  return { ...view, components: rows([...toApprove].map((id) => button(`Approve job ${id}`, `approve:${id}`))) };
}

function publishedLines(variants: PlannedVariant[]): Line[] {
  const there = variants.filter(({ result }) => result);
  if (there.length > MAX_LINKS)
    return [`📦 ${labelsOf(there)} are already published, so they are free. /quants has their links.`];
  return there.map(
    ({ recipe, result }) => result && `📦 ${recipe.label} is already published, so it is free: <${result.location}>`,
  );
}

function joinedLine(label: string, jobId: number, maker: Job | undefined): string {
  const channelId = maker?.display.channelId ?? maker?.channel?.id;
  const where = `job ${jobId}${channelId === undefined ? '' : `, ${channelMention(channelId)}`}`;
  const state = maker && awaitsApproval(maker) ? "is waiting for an admin's approval" : 'is already being made';
  return `👀 ${label} ${state} in ${where}. You will be pinged too, free.`;
}

function followIn({ display, channel }: Job): string {
  const channelId = display.channelId ?? channel?.id;
  return channelId === undefined ? '' : ` Follow it in ${channelMention(channelId)}.`;
}

export function startOf(waitMs: number): string {
  return waitMs < 30_000 ? 'starts shortly' : `starts ${ago(Date.now() + waitMs)}`;
}

function placeOf(job: Job, { jobsAhead, waitMs }: AdmissionState): string {
  if (awaitsApproval(job))
    return `It waits for an admin's approval, and is refunded on a no. ${job.approval?.reason ?? ''}`;
  const place =
    jobsAhead === 0 ? 'first in the queue' : `number ${jobsAhead + 1} in the queue, behind ${plural(jobsAhead, 'job')}`;
  return `It is ${place}${waitMs === undefined ? '. Its start time is not known yet' : `, and ${startOf(waitMs)}`}.`;
}

function choiceLine({ plan, chosen }: AdmissionState): Line {
  const choices = [
    chosen.includes('format') && `${workOf(plan)} as the format`,
    chosen.includes('bpw') && `${labelsOf(itemsOf(plan))} as a good bitrate for a model of this size`,
  ].filter(Boolean);
  return choices.length > 0 && `I chose ${choices.join(', and ')}. /estimate shows the other choices.`;
}
