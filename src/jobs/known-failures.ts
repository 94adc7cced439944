import { cacheEntryOf } from '../formats/quant.js';
import { isSameRecipe } from '../formats/recipe-rules.js';
import { isSameSource } from '../model/identity.js';
import { type Outcome, SOURCE_CLOSED, WITHHELD } from '../pipeline/order.js';
import { type QuantizePlan, itemsOf, labelOf } from '../pipeline/plan.js';
import { NOT_BETTER } from '../publishing/publish.js';
import { type Item, type Job, variantsOf } from '../store/job.js';
import { Refusal, sentences } from '../support/errors.js';

/** Whether the same recipe would fail in the same way. An engine's crash or a lack of memory only may. */
export function repeatsOf(outcome: Outcome & { status: 'failed' }): 'surely' | 'perhaps' | undefined {
  if (outcome.code === WITHHELD) return 'surely';
  // A model's owner could otherwise close it during every job, and be refunded each time.
  if (outcome.isMade && SOURCE_CLOSED.includes(outcome.code)) return 'perhaps';
  if (!outcome.inEngine) return undefined;
  return outcome.next === 'give-up' && outcome.code !== 'internal' ? 'surely' : 'perhaps';
}

/** A failure is refunded, so work that is bound to fail would otherwise run for free as often as it is asked for. */
export function refuseKnownFailures(job: Job, history: readonly Job[]): void {
  const alike = history.filter(
    (it) => it.kind === job.kind && it.converter === job.converter && isSameSource(it.source, job.source),
  );
  for (const item of itemsOf(job).filter(({ status }) => status === 'waiting')) {
    const failures = alike.flatMap((earlier) =>
      itemsOf(earlier).flatMap((it) =>
        it.error?.repeats && isSameWork(it, item) ? [{ jobId: earlier.id, ...it.error }] : [],
      ),
    );
    const known = failures.findLast(
      ({ repeats, code }) => repeats === 'surely' || failures.filter((it) => it.code === code).length > 1,
    );
    if (!known) continue;
    throw new Refusal(
      'failed_before',
      `${labelOf(item)} failed in job ${known.jobId}, and would again. ${known.summary}`,
      {
        advice: `Choose another ${'quant' in item ? 'quant' : 'bitrate or format'}, or ask an admin.`,
        operatorAdvice: sentences(known.operatorAdvice, `An admin can override this with /retry job:${known.jobId}.`),
      },
    );
  }
}

/** A recipe that has measured worse than the published variant counts as published, as making it again would not help. */
export function withoutLostCauses(plan: QuantizePlan, history: readonly Job[]): QuantizePlan {
  const lost = history
    .filter((it) => it.converter === plan.converter && isSameSource(it.source, plan.source))
    .flatMap(variantsOf)
    .filter(({ error }) => error?.code === NOT_BETTER);
  const variants = plan.variants.map((variant) =>
    lost.some(({ recipe }) => isSameRecipe(recipe, variant.recipe))
      ? { ...variant, result: variant.result ?? variant.replaces }
      : variant,
  );
  return { ...plan, variants };
}

function isSameWork(one: Item, other: Item): boolean {
  if ('recipe' in one) return 'recipe' in other && isSameRecipe(one.recipe, other.recipe);
  return 'quant' in other && cacheEntryOf(one.quant).key === cacheEntryOf(other.quant).key;
}
