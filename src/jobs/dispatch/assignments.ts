import { sharesWork } from '../../formats/recipe-rules.js';
import type { Recipe } from '../../formats/recipe.js';
import { orderOf } from '../../pipeline/order.js';
import type { Job, QueueState, Variant } from '../../store/schemas.js';
import { inOrder } from '../queue-order.js';
import { crashesOf, isOpen, isRunnable } from '../transitions.js';
import type { Assignment } from './dispatcher.js';

/** After this many crashes a variant runs alone, so that further ones are not counted against its neighbours. */
const SUSPECT_AFTER_CRASHES = 2;

/** Everything that may run now, best first. */
export function assignmentsOf(state: Readonly<QueueState>): Assignment[] {
  const runnable = inOrder(state.jobs).flatMap((job) =>
    job.variants.filter((variant) => isRunnable(state, job, variant)).map((variant) => ({ job, variant })),
  );
  const suspect = runnable.find(({ variant }) => crashesOf(variant) >= SUSPECT_AFTER_CRASHES);
  const underWay = runnable.filter(({ variant }) => variant.attended);
  const chosen = !suspect ? runnable : underWay.length > 0 ? underWay : [suspect];
  const cancelled = state.jobs
    .filter((job) => job.cancelledBy !== undefined)
    .flatMap((job) => job.variants.filter(({ attempt }) => attempt).map((variant) => ({ job, variant })));
  return [...chosen, ...cancelled].map(({ job, variant }) => assignmentOf(job, variant));
}

/** Every unfinished variant in its order, including those that a pause holds back. */
export function openAssignmentsOf(state: Readonly<QueueState>): Assignment[] {
  return inOrder(state.jobs).flatMap((job) => job.variants.filter(isOpen).map((it) => assignmentOf(job, it)));
}

function assignmentOf(job: Job, variant: Variant): Assignment {
  const { ramBytes, gpuBytes, failedOn, attempt, worker = keeperOfPrerequisites(job, variant.recipe) } = variant;
  const [order, isCancelled] = [orderOf(job, variant), job.cancelledBy !== undefined];
  return { jobId: job.id, lane: job.lane, order, ramBytes, gpuBytes, failedOn, worker, attempt, isCancelled };
}

/** Another worker would have to make a variant's prerequisites again. */
function keeperOfPrerequisites({ variants }: Job, recipe: Recipe): string | undefined {
  const recipes = variants.map((it) => it.recipe);
  if (!sharesWork(recipe, recipes)) return undefined;
  return variants.find((it) => it.worker !== undefined && sharesWork(it.recipe, recipes))?.worker;
}
