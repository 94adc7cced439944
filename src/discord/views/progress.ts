import { ButtonStyle, userMention } from 'discord.js';
import type { LiveVariant } from '../../jobs/activity.js';
import type { Standstill } from '../../jobs/standstill.js';
import { awaitsApproval } from '../../jobs/transitions.js';
import { modelName } from '../../model/names.js';
import { doingOf, statusOf, workOf } from '../../operations/shared/job-summary.js';
import { type Labelled, itemsOf, labelOf } from '../../pipeline/plan.js';
import { type Item, type Job, titleOfJob } from '../../store/job.js';
import { formatBar, formatBytes, formatDuration, plural, truncate } from '../../support/format.js';
import type { Progress } from '../../support/progress.js';
import { ago, at, dotted, plain } from './markup.js';
import { COLORS, type Field, type Line, type View, button, embed, rows, text } from './view.js';

export const ICONS: Record<Item['status'], string> = {
  waiting: '⏳',
  running: '⚙️',
  published: '✅',
  existing: '📦',
  done: '✅',
  failed: '❌',
  cancelled: '🚫',
};

export interface ProgressState {
  jobsAhead: number;
  standstill: Standstill | undefined;
  live: (item: Item) => LiveVariant | undefined;
}

export function labelsOf(items: readonly Labelled[]): string {
  return items.map(labelOf).join(', ');
}

export function threadName(job: Job): string {
  return truncate(`Job ${job.id}: ${modelName(job.source.id)} ${workOf(job)}`, 100);
}

export function starterView(job: Job): View {
  const model = `**${plain(job.source.id)}**`;
  const made = `${model} as ${workOf(job)}: ${labelsOf(itemsOf(job))}`;
  const others: Partial<Record<Job['kind'], string>> = {
    compare: `a comparison of quants of ${model}`,
    refresh: `a refresh of the quants of ${model}`,
  };
  const who = userMention(job.memberId) + (job.byWatch ? "'s watch" : '');
  return text(`Job ${job.id}: ${who} asked for ${others[job.kind] ?? made}`);
}

export function progressView(job: Job, state: ProgressState): View {
  const warnings = itemsOf(job).flatMap((item) =>
    (state.live(item)?.warnings ?? []).map((warning) => `${labelOf(item)}: ${warning}`),
  );
  const isCancellable = job.finishedAt === undefined && job.cancelledBy === undefined;
  return {
    embeds: [
      embed({
        title: `${plain(modelName(job.source.id))} → ${workOf(job)}`,
        color: job.finishedAt === undefined ? COLORS.neutral : COLORS.quiet,
        lines: [waitLine(job, state), ...itemsOf(job).flatMap((item) => itemLines(item, state))],
        fields: [
          mendsField(job),
          { name: 'Warnings', lines: [...job.warnings, ...warnings].map((it) => `⚠️ ${plain(it)}`) },
        ],
        footer: titleOfJob(job.id),
      }),
    ],
    components: rows(isCancellable ? [button('Cancel', `cancel:${job.id}`, ButtonStyle.Danger)] : []),
  };
}

export function mendsField({ mends = [] }: Pick<Job, 'mends'>): Field {
  return { name: 'Mends', lines: mends.map(({ message }) => `🔧 ${plain(message)}`) };
}

export function approvalView({ id, approval }: Job): View {
  return {
    content: `An admin needs to approve job ${id}. ${approval?.reason ?? ''}`,
    components: rows([button('Approve', `approve:${id}`, ButtonStyle.Primary), button('Decline', `decline:${id}`)]),
  };
}

export function standstillLine(standstill: Standstill | undefined): Line {
  if (!standstill) return undefined;
  if (standstill.kind === 'pause')
    return `⏸️ The queue is paused. ${plain(standstill.reason?.summary ?? 'An admin will resume it.')}`;
  const until = `until ${at(standstill.until)} (${ago(standstill.until)})`;
  if (standstill.kind === 'quiet') return `🌙 These are the quiet hours, so nothing starts ${until}.`;
  return `⏳ The queue waits for Hugging Face ${until}, and then goes on by itself. ${plain(standstill.reason)}`;
}

function waitLine(job: Job, { jobsAhead, standstill }: ProgressState): Line {
  if (job.finishedAt !== undefined) return undefined;
  if (job.cancelledBy !== undefined) return 'Stopping…';
  if (awaitsApproval(job)) return "Waiting for an admin's approval. If they decline, it is refunded.";
  if (standstill) return standstillLine(standstill);
  return job.startedAt === undefined && jobsAhead > 0 && `Waiting behind ${plural(jobsAhead, 'job')}.`;
}

function itemLines(item: Item, state: ProgressState): Line[] {
  const head = `${ICONS[item.status]} **${labelOf(item)}**`;
  if (item.status !== 'running')
    return [`${head} ${dotted(statusOf(item), item.result && formatBytes(item.result.bytes))}`];
  const { stage, progress } = state.live(item) ?? {};
  return [`${head} ${doingOf(stage)}`, ...(progress ? progressLines(progress) : [])];
}

function progressLines({ fraction, detail, speed, remainingMs }: Progress): Line[] {
  const left = remainingMs !== undefined && `${formatDuration(remainingMs)} left`;
  return [`\`${formatBar(fraction)}\` ${Math.floor(fraction * 100)}%`, plain(dotted(detail, speed, left)) || undefined];
}
