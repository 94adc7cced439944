import { userMention } from 'discord.js';
import { isRefunded } from '../../exp/ledger.js';
import { footprintWith, vramToRun } from '../../formats/vram.js';
import { isWithheld } from '../../jobs/transitions.js';
import { modelName } from '../../model/names.js';
import { formatVram } from '../../model/run-memory.js';
import type { Job, Variant } from '../../store/schemas.js';
import { formatBytes, formatDuration, sum, truncate } from '../../support/format.js';
import { dotted, plain } from './markup.js';
import { chatLine, qualityFields } from './measurements.js';
import { ICONS, formatOf, mendsField, statusOf } from './progress.js';
import { COLORS, type Line, type View, button, embed, linkButton, rows } from './view.js';

/** Discord's limit on attachments. */
const MAX_FILES = 10;

const CHART_FILE = 'quality.png';

export function resultView(job: Job, logs: NonNullable<View['files']>, chart?: Buffer): View {
  const { headline, color } = summaryOf(job);
  const warnings = job.variants.flatMap(({ recipe, result }) =>
    (result?.warnings ?? []).map((warning) => `⚠️ ${recipe.label}: ${plain(warning)}`),
  );
  const links = job.variants.flatMap(({ recipe, result }) =>
    result ? [linkButton(recipe.label, result.location)] : [],
  );
  const took =
    job.startedAt !== undefined && job.finishedAt !== undefined && formatDuration(job.finishedAt - job.startedAt);
  return {
    ...bareResultView(job),
    embeds: [
      embed({
        title: `${plain(modelName(job.source.id))} → ${formatOf(job)}: ${headline}`,
        color,
        lines: [...job.variants.flatMap((variant) => outcomeLines(variant, job)), chatLine(job)],
        image: chart && { url: `attachment://${CHART_FILE}` },
        fields: [...qualityFields(job), mendsField(job), { name: 'Warnings', lines: warnings }],
        footer: dotted(`Job ${job.id}`, took, `${costOf(job) - refundOf(job)} EXP`),
      }),
    ],
    components: rows([
      ...links,
      ...(job.variants.some(isWithheld) ? [button('Release (admins)', `release:${job.id}`)] : []),
    ]),
    files: [...(chart ? [{ name: CHART_FILE, data: chart }] : []), ...logs].slice(0, MAX_FILES),
  };
}

/** Holds only the ping and the refund, with no outside text, for when AutoMod blocks the full result. */
export function bareResultView(job: Job): View {
  const users = [job.memberId, ...job.watcherIds].slice(0, 50);
  const refund = refundOf(job) > 0 ? ` ${refundOf(job)} EXP was refunded.` : '';
  return {
    content: `${users.map((id) => userMention(id)).join(' ')} ${summaryOf(job).sentence}${refund}`,
    ping: { users },
  };
}

export function costOf(job: Job): number {
  return sum(job.variants.map((variant) => variant.price));
}

function refundOf(job: Job): number {
  return sum(job.variants.filter(isRefunded).map((variant) => variant.price));
}

function summaryOf({ id, variants, cancelledBy }: Job): { headline: string; sentence: string; color: number } {
  const ready = variants.filter((variant) => variant.result).length;
  if (ready === variants.length) return { headline: 'done', sentence: `Job ${id} is done.`, color: COLORS.good };
  if (cancelledBy !== undefined)
    return { headline: 'cancelled', sentence: `Job ${id} was cancelled.`, color: COLORS.quiet };
  if (ready === 0) return { headline: 'failed', sentence: `Job ${id} failed.`, color: COLORS.bad };
  return {
    headline: 'partly done',
    sentence: `Job ${id} made ${ready} of ${variants.length} variants.`,
    color: COLORS.mixed,
  };
}

function outcomeLines(variant: Variant, { source }: Job): Line[] {
  const { recipe, result, status, price, error } = variant;
  if (result) {
    const vram = vramToRun(footprintWith(recipe, source.footprint), recipe.format, result.bytes);
    const facts = [formatBytes(result.bytes), vram !== undefined && `${formatVram(vram)} VRAM`];
    return [
      dotted(`${ICONS[status]} **${recipe.label}**`, ...facts, status === 'existing' && statusOf(variant)),
      result.measurement?.status === 'unmeasured' && `Not measured. ${plain(result.measurement.reason)}`,
    ];
  }
  const money =
    price > 0 && `${price} EXP ${isRefunded(variant) ? 'refunded' : 'forfeited, as it was being quantized'}`;
  return [
    dotted(`${ICONS[status]} **${recipe.label}** ${statusOf(variant)}`, money),
    error && plain(truncate(error.message, 500)),
  ];
}
