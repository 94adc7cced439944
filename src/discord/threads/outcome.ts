import { isTry } from '../../pipeline/errand.js';
import { chartOf } from '../../publishing/card/family.js';
import type { Job } from '../../store/schemas.js';
import { drawGrid } from '../drawing/grid.js';
import type { Services } from '../services.js';
import { comparisonView, standingsIn } from '../views/comparison.js';
import { comparableGroups } from '../views/measurements.js';
import { bareResultView, resultView } from '../views/result.js';
import { bareTryView, tryView } from '../views/tries.js';
import type { View } from '../views/view.js';

/** The message that ends a job of any kind, with its pictures and logs. */
export async function outcomeView(
  job: Job,
  { cards, failureLogs, settings }: Pick<Services, 'cards' | 'failureLogs' | 'settings'>,
): Promise<View> {
  if (job.purpose?.kind === 'comparison') {
    const { chart } = standingsIn(job);
    return comparisonView(job, chart && (await cards.draw(chart)));
  }
  if (job.purpose) {
    const answers = job.variants.flatMap(({ recipe, findings }) =>
      findings ? [{ label: recipe.label, text: findings.reply ?? '' }] : [],
    );
    return tryView(job, job.purpose.kind === 'drawing test' ? await drawGrid(answers) : undefined);
  }
  const failed = job.variants.filter((variant) => variant.status === 'failed');
  const logs = await Promise.all(failed.map((variant) => failureLogs.read(job.id, variant.recipe.label)));
  const chart = chartOf(job.source, { groups: comparableGroups(job) });
  const files = logs.filter((log) => log !== undefined);
  return resultView(job, files, chart && (await cards.draw(chart)), settings.TRY_MAX_TURNS > 0);
}

/** The same message without any outside text. */
export function bareOutcomeView(job: Job): View {
  return isTry(job) ? bareTryView(job) : bareResultView(job);
}
