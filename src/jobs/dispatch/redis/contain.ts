import type { Outcome } from '../../../pipeline/order.js';
import type { Attempt } from '../../../store/schemas.js';
import { formatDuration } from '../../../support/format.js';
import type { Assignment } from '../dispatcher.js';
import { type Fleet, SIDELINE_MS } from './fleet.js';

/** Pre-flight let the job in, so these come of one worker's token or converter. All show before much work is done. */
const MAY_WORK_ELSEWHERE = /^(model_gated|model_not_found|unsupported_(architecture|tokenizer|weights))$/;
/** Every worker publishes to the same account. */
const SHARED_BY_ALL = 'hub_quota';

/** Keeps one worker's trouble from failing a job or pausing the queue, as long as another can take over. */
export function contain(
  assignment: Assignment & { attempt: Attempt; worker: string },
  outcome: Outcome,
  { fleet, alert }: { fleet: Fleet; alert: (message: string) => void },
): Outcome {
  if (outcome.status !== 'failed' || outcome.code === SHARED_BY_ALL) return outcome;
  const { attempt, worker, order, failedOn = [] } = assignment;
  const handedOn: Outcome = { ...outcome, next: 'hand-on' };
  if (outcome.next !== 'pause') {
    const tried = [...failedOn, worker];
    const hasOther = fleet.suitableFor({ ...assignment, failedOn: tried }).some(({ name }) => !tried.includes(name));
    return hasOther && MAY_WORK_ELSEWHERE.test(outcome.code) ? handedOn : outcome;
  }

  const { format } = order.recipe;
  fleet.sideline(attempt.session, format, outcome.message);
  if (fleet.suitableFor(assignment).length === 0) {
    // So that /resume gives each of them another chance.
    fleet.reinstateAll();
    return outcome;
  }
  alert(
    `The worker ${worker} gets no ${format.toUpperCase()} work for ${formatDuration(SIDELINE_MS)}. ${outcome.message}`,
  );
  return handedOn;
}
