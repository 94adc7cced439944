import { sharesWork } from '../../formats/recipe-rules.js';
import type { Recipe } from '../../formats/recipe.js';
import { isTry } from '../../pipeline/errand.js';
import { orderOf } from '../../pipeline/order.js';
import type { Job, QueueState, Variant } from '../../store/schemas.js';
import { inOrder } from '../queue-order.js';
import { standstillOf } from '../standstill.js';
import { OUTAGES_PER_TURN, crashesOf, isOpen, isRunnable } from '../transitions.js';
import type { Assignment } from './dispatcher.js';

/** After this many crashes a variant runs alone, so that further ones are not counted against its neighbours. */
const SUSPECT_AFTER_CRASHES = 2;

/** Everything that may run now, best first, and then the runs that must stop. */
export function assignmentsOf(state: Readonly<QueueState>, standstill = standstillOf(state)): Assignment[] {
  const all = inOrder(state.jobs).flatMap((job) => job.variants.map((variant) => ({ job, variant })));
  const turnsLost = ({ outages = 0 }: Variant): number => Math.floor(outages / OUTAGES_PER_TURN);
  const runnable = all
    .filter(({ job, variant }) => isRunnable(state, job, variant, standstill))
    .sort((a, b) => turnsLost(a.variant) - turnsLost(b.variant) || urgencyOf(b) - urgencyOf(a));
  const suspect = runnable.find(({ variant }) => crashesOf(variant) >= SUSPECT_AFTER_CRASHES);
  const underWay = runnable.filter(({ variant }) => variant.attended);
  const chosen = !suspect ? runnable : underWay.length > 0 ? underWay : [suspect];
  const stopping = all.filter((it) => it.variant.attended && !runnable.includes(it));
  return [
    ...chosen.map(({ job, variant }) => assignmentOf(job, variant)),
    ...stopping.map(({ job, variant }): Assignment => {
      return { ...assignmentOf(job, variant), stop: job.cancelledBy === undefined ? 'shutdown' : 'cancel' };
    }),
  ];
}

/** Someone is waiting for a try, so it comes before every variant that has not begun. */
function urgencyOf({ job, variant }: { job: Job; variant: Variant }): number {
  return variant.status === 'running' ? 2 : Number(isTry(job));
}

/** Every unfinished variant in its order, including those that a pause holds back. */
export function openAssignmentsOf(state: Readonly<QueueState>): Assignment[] {
  return inOrder(state.jobs).flatMap((job) => job.variants.filter(isOpen).map((it) => assignmentOf(job, it)));
}

function assignmentOf(job: Job, variant: Variant): Assignment {
  const { ramBytes, gpuBytes, failedOn, attempt, worker = keeperOfPrerequisites(job, variant.recipe) } = variant;
  return { jobId: job.id, lane: job.lane, order: orderOf(job, variant), ramBytes, gpuBytes, failedOn, worker, attempt };
}

/** Another worker would have to make a variant's prerequisites again. */
function keeperOfPrerequisites({ variants }: Job, recipe: Recipe): string | undefined {
  const recipes = variants.map((it) => it.recipe);
  if (!sharesWork(recipe, recipes)) return undefined;
  return variants.find((it) => it.worker !== undefined && sharesWork(it.recipe, recipes))?.worker;
}
