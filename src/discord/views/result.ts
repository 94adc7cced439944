import { userMention } from 'discord.js';
import { isRefunded } from '../../exp/ledger.js';
import { describeMemory } from '../../formats/run/flags.js';
import { planRun } from '../../formats/run/memory.js';
import { isOutdone, isWithheld } from '../../jobs/transitions.js';
import { modelName, publicNameOf } from '../../model/names.js';
import { statusOf, workOf } from '../../operations/shared/job-summary.js';
import { itemsOf } from '../../pipeline/plan.js';
import { type Item, type Job, type QuantizeJob, type Variant, variantsOf } from '../../store/job.js';
import { textForMembers } from '../../support/errors.js';
import { formatBytes, formatDuration, sum, truncate } from '../../support/format.js';
import { dotted, plain } from './markup.js';
import { chatLine, qualityFields, repliesField, similarityField } from './measurements.js';
import { pickField } from './pick.js';
import { ICONS, mendsField } from './progress.js';
import { tryButtons } from './trials.js';
import { COLORS, type Line, type View, button, embed, linkButton, rows, text } from './view.js';

/** Discord's limit on attachments. */
const MAX_FILES = 10;

/** Discord has room for 25 buttons, and the others need some. */
const MAX_LINKS = 20;

const CHART_FILE = 'quality.png';
const VERBS = { quantize: 'made', refresh: 'refreshed', compare: 'measured', trial: 'ran' };

export function resultView(job: QuantizeJob, logs: NonNullable<View['files']>, chart?: Buffer, mayTry = false): View {
  const { headline, color } = endingOf(job);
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
        title: `${plain(modelName(job.source.id))} → ${workOf(job)}: ${headline}`,
        color,
        lines: [...cancelLines(job), ...job.variants.flatMap((variant) => outcomeLines(variant, job)), chatLine(job)],
        image: chart && { url: `attachment://${CHART_FILE}` },
        fields: [
          pickField(job),
          ...qualityFields(job),
          repliesField(job),
          similarityField(job),
          mendsField(job),
          { name: 'Warnings', lines: warnings },
        ],
        footer: dotted(`Job ${job.id}`, took, `${costOf(job) - refundOf(job)} EXP`),
      }),
    ],
    components: rows([
      ...links.slice(0, MAX_LINKS),
      ...(mayTry ? tryButtons(job) : []),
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
    content: `${users.map((id) => userMention(id)).join(' ')} ${endingOf(job).sentence}${refund}`,
    ping: { users },
  };
}

/** For the announcement channel. A private model's quants, and ruined ones, are nobody's news. */
export function announcementView(job: Job): View | undefined {
  const made = variantsOf(job).flatMap(({ recipe, status, result }) =>
    status === 'published' && !result.ruined
      ? [`${recipe.label}, ${formatBytes(result.bytes)}: <${result.location}>`]
      : [],
  );
  if (made.length === 0 || job.source.private) return undefined;
  const mark = job.source.inherited.notForAllAudiences ? ' It is not for all audiences.' : '';
  return text(
    `🆕 **${plain(publicNameOf(job.source))}** as ${workOf(job)}, ordered by ${userMention(job.memberId)}.${mark}`,
    ...made,
  );
}

export function costOf(job: Job): number {
  return sum(itemsOf(job).map(({ price }) => price));
}

function refundOf(job: Job): number {
  return sum(
    itemsOf(job)
      .filter(isRefunded)
      .map(({ price }) => price),
  );
}

export function endingOf(job: Job): { headline: string; sentence: string; color: number } {
  const [{ id, cancelledBy }, items] = [job, itemsOf(job)];
  const ready = items.filter((it) => it.result ?? it.findings ?? isOutdone(it)).length;
  if (ready === items.length) return { headline: 'done', sentence: `Job ${id} is done.`, color: COLORS.good };
  if (cancelledBy !== undefined)
    return { headline: 'cancelled', sentence: `Job ${id} was cancelled.`, color: COLORS.quiet };
  if (ready === 0) return { headline: 'failed', sentence: `Job ${id} failed.`, color: COLORS.bad };
  return {
    headline: 'partly done',
    sentence: `Job ${id} ${VERBS[job.kind]} ${ready} of ${items.length} ${'variants' in job ? 'variants' : 'quants'}.`,
    color: COLORS.mixed,
  };
}

export function cancelLines(job: Job): Line[] {
  const { cancelledBy, cancelReason, memberId } = job;
  if (cancelledBy === undefined) return [];
  if (itemsOf(job).every(({ result }) => result))
    return ['The cancel came too late, as everything was being published.'];
  const by = cancelledBy !== memberId && `Cancelled by ${userMention(cancelledBy)}.`;
  return [by, cancelReason !== undefined && `Reason: ${plain(cancelReason)}`];
}

function outcomeLines(variant: Variant, { source, variants, setup }: QuantizeJob): Line[] {
  const { recipe, result, status, error } = variant;
  if (result) {
    const run = planRun(source.footprint, recipe, result.bytes, setup);
    const name = variants.indexOf(variant) < MAX_LINKS ? recipe.label : `[${recipe.label}](${result.location})`;
    const facts = [formatBytes(result.bytes), run && describeMemory(run)];
    return [
      dotted(`${ICONS[status]} **${name}**`, ...facts, status === 'existing' && statusOf(variant)),
      result.measurement?.status === 'unmeasured' && `Not measured. ${plain(result.measurement.reason)}`,
    ];
  }
  return [
    dotted(
      `${ICONS[isOutdone(variant) ? 'existing' : status]} **${recipe.label}** ${statusOf(variant)}`,
      moneyOf(variant),
    ),
    error && plain(truncate(textForMembers(error), 500)),
  ];
}

/** What became of the price of an item that did not succeed. */
export function moneyOf(item: Item): string | false {
  return item.price > 0 && `${item.price} EXP ${isRefunded(item) ? 'refunded' : 'forfeited, as the work had begun'}`;
}
