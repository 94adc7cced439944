import { ButtonStyle, userMention } from 'discord.js';
import type { LiveVariant } from '../../jobs/activity.js';
import type { Standstill } from '../../jobs/standstill.js';
import { awaitsApproval, isWithheld } from '../../jobs/transitions.js';
import { modelName } from '../../model/names.js';
import { stageNamed } from '../../pipeline/pipeline.js';
import type { Job, Variant } from '../../store/schemas.js';
import { formatBar, formatBytes, formatDuration, plural, truncate } from '../../support/format.js';
import type { Progress } from '../../support/progress.js';
import { ago, at, dotted, notice, plain } from './markup.js';
import { COLORS, type Field, type Line, type View, button, embed, rows, text } from './view.js';

export function doingOf(stage: string | undefined): string {
  return stageNamed(stage)?.doing ?? 'starting';
}

export const ICONS: Record<Variant['status'], string> = {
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
  live: (variant: Variant) => LiveVariant | undefined;
}

/** The format's name, and for a job of errands its purpose too. */
export function formatOf({
  variants,
  purpose,
}: Pick<Job, 'purpose'> & { variants: Pick<Variant, 'recipe'>[] }): string {
  return [variants[0]?.recipe.format.toUpperCase(), purpose?.kind].filter(Boolean).join(' ');
}

export function labelsOf(variants: Pick<Variant, 'recipe'>[]): string {
  return variants.map((variant) => variant.recipe.label).join(', ');
}

export function statusOf(variant: Variant): string {
  if (isWithheld(variant)) return 'withheld';
  if (variant.status === 'waiting' && variant.isUploading) return 'made, and waiting to be published';
  return variant.status === 'existing' ? 'already published' : variant.status;
}

export function threadName(job: Job): string {
  return truncate(`Job ${job.id}: ${modelName(job.source.id)} ${formatOf(job)}`, 100);
}

export function starterView(job: Job): View {
  const model = `**${plain(job.source.id)}**`;
  const what = job.purpose
    ? `a comparison of quants of ${model}`
    : `${model} as ${formatOf(job)}: ${labelsOf(job.variants)}`;
  return text(`Job ${job.id}: ${userMention(job.memberId)} asked for ${what}`);
}

export function progressView(job: Job, state: ProgressState): View {
  const warnings = job.variants.flatMap((variant) =>
    (state.live(variant)?.warnings ?? []).map((warning) => `${variant.recipe.label}: ${warning}`),
  );
  const isCancellable = job.finishedAt === undefined && job.cancelledBy === undefined;
  return {
    embeds: [
      embed({
        title: `${plain(modelName(job.source.id))} → ${formatOf(job)}`,
        color: job.finishedAt === undefined ? COLORS.neutral : COLORS.quiet,
        lines: [waitLine(job, state), ...job.variants.flatMap((variant) => variantLines(variant, state))],
        fields: [
          mendsField(job),
          { name: 'Warnings', lines: [...job.warnings, ...warnings].map((it) => `⚠️ ${notice(it)}`) },
        ],
        footer: `Job ${job.id}`,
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
    return `⏸️ The queue is paused. ${notice(standstill.reason ?? 'An admin will resume it.')}`;
  const until = `until ${at(standstill.until)} (${ago(standstill.until)})`;
  if (standstill.kind === 'quiet') return `🌙 These are the quiet hours, so nothing starts ${until}.`;
  return `⏳ The queue waits for Hugging Face ${until}, and then goes on by itself. ${notice(standstill.reason)}`;
}

function waitLine(job: Job, { jobsAhead, standstill }: ProgressState): Line {
  if (job.finishedAt !== undefined) return undefined;
  if (job.cancelledBy !== undefined) return 'Stopping…';
  if (awaitsApproval(job)) return "Waiting for an admin's approval. If they decline, it is refunded.";
  if (standstill) return standstillLine(standstill);
  return job.startedAt === undefined && jobsAhead > 0 && `Waiting behind ${plural(jobsAhead, 'job')}.`;
}

function variantLines(variant: Variant, state: ProgressState): Line[] {
  const head = `${ICONS[variant.status]} **${variant.recipe.label}**`;
  if (variant.status !== 'running') {
    return [`${head} ${dotted(statusOf(variant), variant.result && formatBytes(variant.result.bytes))}`];
  }
  const { stage, progress } = state.live(variant) ?? {};
  return [`${head} ${doingOf(stage)}`, ...(progress ? progressLines(progress) : [])];
}

function progressLines({ fraction, detail, speed, remainingMs }: Progress): Line[] {
  const left = remainingMs !== undefined && `${formatDuration(remainingMs)} left`;
  return [`\`${formatBar(fraction)}\` ${Math.floor(fraction * 100)}%`, plain(dotted(detail, speed, left)) || undefined];
}
