import { titleOf } from '../../../formats/index.js';
import { type Order, type Outcome, keepsToOneMachine } from '../../../pipeline/order.js';
import { formatOf } from '../../../pipeline/plan.js';
import type { Attempt } from '../../../store/job.js';
import { explanationOf, textForOperators } from '../../../support/errors.js';
import { formatDuration } from '../../../support/format.js';
import type { Assignment } from '../dispatcher.js';
import { type Turn, fitsBeside } from '../lane-pools.js';
import { type Fleet, SUSPENSION_MS } from './fleet.js';
import type { Heartbeat, RunProgress } from './messages.js';

/** Pre-flight let the job in, so these come of one worker's token or converter. All show before much work is done. */
const MAY_WORK_ELSEWHERE = /^(model_gated|model_not_found|unsupported_(architecture|tokenizer|weights))$/;
/** Every worker publishes to the same account. */
const SHARED_BY_ALL = ['hub_quota', 'hub_blocked'];

export type Started = Assignment & { attempt: Attempt; worker: string };

interface Routes {
  starts: { assignment: Assignment; worker: Heartbeat }[];
  /** By worker. */
  prefetch: Map<string, Order>;
}

/** Deals the waiting variants out, best first: to a free lane, or else as the next source for a busy worker to fetch. */
export function route(
  assignments: readonly Assignment[],
  fleet: Fleet,
  progressByAttempt?: ReadonlyMap<string, RunProgress | undefined>,
): Routes {
  const inLanes = assignments.filter(({ attempt }) => attempt && !progressByAttempt?.get(attempt.id)?.hasLeftLane);
  const routes: Routes = { starts: [], prefetch: new Map() };
  const workOn = ({ session }: Heartbeat): Assignment[] => [
    ...inLanes.filter(({ attempt }) => attempt?.session === session),
    ...routes.starts.filter(({ worker }) => worker.session === session).map(({ assignment }) => assignment),
  ];

  for (const assignment of assignments.filter((it) => !it.attempt && !it.stop)) {
    const { jobId, order } = assignment;
    const suitable = fleet.suitableFor(assignment);
    // A checkpoint or a finished quant is worth waiting for.
    const partner = routes.starts.find((it) => it.assignment.jobId === jobId && keepsToOneMachine(it.assignment.order));
    const keeperName = assignment.worker ?? (keepsToOneMachine(order) ? partner?.worker.name : undefined);
    const keeper = suitable.find(({ name }) => name === keeperName);
    const lacksSource = (worker: Heartbeat): number => Number(!worker.openWorkKeys.includes(order.workKey));
    const candidates = keeper
      ? [keeper]
      : suitable.sort((a, b) => lacksSource(a) - lacksSource(b) || workOn(a).length - workOn(b).length);

    const free = candidates.find((it) => hasRoom(it, assignment, workOn(it)));
    const next = candidates.find(({ name }) => !routes.prefetch.has(name));
    if (free) routes.starts.push({ assignment, worker: free });
    else if (next) routes.prefetch.set(next.name, order);
  }
  return routes;
}

function hasRoom({ lanes, ramBytes }: Heartbeat, assignment: Assignment, atWork: Assignment[]): boolean {
  const turnOf = ({ order, ramBytes }: Assignment): Turn => ({ onCpu: order.onCpu ?? false, ramBytes });
  const [turn, turns] = [turnOf(assignment), atWork.map(turnOf)];
  // On one machine a job's variants share a folder, so they take turns.
  if (atWork.some(({ jobId }) => jobId === assignment.jobId)) return false;
  return turns.filter(({ onCpu }) => onCpu === turn.onCpu).length < lanes && fitsBeside(turn, turns, ramBytes);
}

/** Keeps one worker's trouble from failing a job or pausing the queue, as long as another can take over. */
export function failOver(assignment: Started, outcome: Outcome, fleet: Fleet, alert: (text: string) => void): Outcome {
  if (outcome.status !== 'failed' || SHARED_BY_ALL.includes(outcome.code)) return outcome;
  const { attempt, worker, order, failedOn = [] } = assignment;
  const handedOn: Outcome = { ...outcome, next: 'hand-on' };
  if (outcome.next !== 'pause') {
    const tried = [...failedOn, worker];
    const hasOther = fleet.suitableFor({ ...assignment, failedOn: tried }).some(({ name }) => !tried.includes(name));
    // The network that is down may be this worker's own. A finished quant waits for it all the same.
    const isCutOff = outcome.code === 'hub_unreachable' && !outcome.isMade;
    return hasOther && (isCutOff || MAY_WORK_ELSEWHERE.test(outcome.code)) ? handedOn : outcome;
  }

  const format = formatOf(order);
  fleet.suspend(attempt.session, format, explanationOf(outcome));
  if (fleet.suitableFor(assignment).length === 0) {
    // The queue pauses, and /resume gives each worker another chance.
    fleet.liftSuspensions();
    return outcome;
  }
  const duration = formatDuration(SUSPENSION_MS);
  alert(`The worker ${worker} gets no ${titleOf(format)} work for ${duration}. ${textForOperators(outcome)}`);
  return handedOn;
}
