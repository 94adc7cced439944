import { chartOf } from '../../publishing/card/family.js';
import type { Job } from '../../store/job.js';
import { drawGrid } from '../drawing/grid.js';
import type { BotServices } from '../services.js';
import { comparisonView, standingsIn } from '../views/comparison.js';
import { comparableGroups } from '../views/measurements.js';
import { refreshResultView } from '../views/refresh.js';
import { bareResultView, resultView } from '../views/result.js';
import { bareTrialView, trialView } from '../views/trials.js';
import type { View } from '../views/view.js';

/** The message that ends a job of any kind, with its pictures and logs. */
export async function outcomeView(
  job: Job,
  { cards, failureLogs, settings }: Pick<BotServices, 'cards' | 'failureLogs' | 'settings'>,
): Promise<View> {
  if (job.kind === 'refresh') return refreshResultView(job);
  if (job.kind === 'compare') {
    const { chart } = standingsIn(job);
    return comparisonView(job, chart && (await cards.draw(chart)));
  }
  if (job.kind === 'trial') {
    const answers = job.errands.flatMap(({ label, findings }) =>
      findings ? [{ label, text: findings.reply ?? '' }] : [],
    );
    return trialView(job, job.activity === 'drawing test' ? await drawGrid(answers) : undefined);
  }
  const failed = job.variants.filter((variant) => variant.status === 'failed');
  const logs = await Promise.all(failed.map((variant) => failureLogs.read(job.id, variant.recipe.label)));
  const chart = chartOf(job.source, { groups: comparableGroups(job) });
  const files = logs.filter((log) => log !== undefined);
  return resultView(job, files, chart && (await cards.draw(chart)), settings.TRY_MAX_TURNS > 0);
}

/** The same message without any outside text. */
export function bareOutcomeView(job: Job): View {
  return job.kind === 'trial' ? bareTrialView(job) : bareResultView(job);
}
