import { isDeepStrictEqual } from 'node:util';
import { isSameRecipe } from '../formats/recipe-rules.js';
import { isSameSource } from '../model/identity.js';
import { type Outcome, WITHHELD } from '../pipeline/order.js';
import type { Plan, PlannedVariant } from '../pipeline/plan.js';
import type { Job, Variant } from '../store/schemas.js';
import { Refusal } from '../support/errors.js';

/** Whether the same recipe would fail in the same way. An engine's crash or a lack of memory only may. */
export function repeatsOf(outcome: Outcome & { status: 'failed' }): NonNullable<Variant['error']>['repeats'] {
  if (outcome.code === WITHHELD) return 'surely';
  if (!outcome.inEngine) return undefined;
  return outcome.next === 'give-up' && outcome.code !== 'internal' ? 'surely' : 'perhaps';
}

/** A failure is refunded, so a recipe that is bound to fail would otherwise run for free as often as it is asked for. */
export function refuseKnownFailure(
  { source, converter }: Plan,
  { recipe, errand }: PlannedVariant,
  history: readonly Job[],
): void {
  const failures = history
    .filter((job) => job.converter === converter && isSameSource(job.source, source))
    .flatMap(({ id, variants }) =>
      variants
        .filter((it) => isSameRecipe(it.recipe, recipe) && isDeepStrictEqual(it.errand, errand))
        .map((it) => ({ id, ...it })),
    )
    .flatMap(({ id, error }) => (error?.repeats ? [{ id, ...error }] : []));
  const known = failures.findLast(
    ({ repeats, code }) => repeats === 'surely' || failures.filter((it) => it.code === code).length > 1,
  );
  if (!known) return;
  const next = `Choose another ${errand ? 'quant' : 'bitrate or format'}, or ask an admin. An admin can override this with /retry job:${known.id}.`;
  throw new Refusal(
    'failed_before',
    `${recipe.label} failed in job ${known.id}, and would again. ${known.message} ${next}`,
  );
}
