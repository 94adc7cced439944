import { modelName } from '../../model/names.js';
import type { Actor } from '../../operations/actor.js';
import type { Refreshing } from '../../operations/refresh-quants.js';
import { textFor } from '../../operations/shared/admin-notes.js';
import { statusOf } from '../../operations/shared/job-summary.js';
import { labelOf } from '../../pipeline/plan.js';
import type { RefreshJob } from '../../store/job.js';
import { textForMembers } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { plain } from './markup.js';
import { ICONS } from './progress.js';
import { bareResultView, cancelLines, endingOf } from './result.js';
import { type View, embed, text } from './view.js';

export const CARDS_BEHIND = 'Some cards could not be updated. /refresh tries again.';

const STATES = {
  current: ['✅', 'is up to date'],
  stale: ['🔄', "lacks the source's latest small files"],
  outdated: ['⚠️', 'is from an earlier version of the model'],
} as const;

/** The answer to `/refresh`. */
export function refreshingView(refreshing: Refreshing, actor: Actor, redact: (text: string) => string): View {
  const { modelId, repos, refreshIds, remakeIds, refusals, areCardsRight } = refreshing;
  const model = `**${plain(modelId)}**`;
  const isOutdated = repos.some(({ state }) => state === 'outdated');
  return text(
    ...refreshIds.map((id) => `Job ${id} refreshes the quants of ${model} in place, free.`),
    ...remakeIds.map((id) => `Job ${id} makes the quants of ${model} again under the same links, free.`),
    isOutdated &&
      !actor.isAdmin &&
      `${model} has new weights or a new vocabulary. An admin's /refresh makes its quants again.`,
    ...refusals.map((refusal) => `❌ ${plain(redact(textFor(actor, refusal)))}`),
    !areCardsRight && CARDS_BEHIND,
    ...repos.map(({ link, state }) => `${STATES[state][0]} <${link}> ${STATES[state][1]}.`),
  );
}

export function refreshResultView(job: RefreshJob): View {
  const { headline, color } = endingOf(job);
  const lines = job.variants.flatMap((variant) => {
    const [{ result, status, error }, label] = [variant, plain(labelOf(variant))];
    if (result) return `${ICONS[status]} [${label}](${result.location}) is up to date`;
    return [`${ICONS[status]} **${label}** ${statusOf(variant)}`, error && plain(truncate(textForMembers(error), 300))];
  });
  const advice =
    job.variants.some(({ result }) => result) && 'Each card says what changed, and which files to download again.';
  const title = `${plain(modelName(job.source.id))} → refresh: ${headline}`;
  return {
    ...bareResultView(job),
    embeds: [embed({ title, color, lines: [...cancelLines(job), advice, ...lines], footer: `Job ${job.id}` })],
  };
}
