import { type Order, keepsToOneMachine, orderOf, ordersOf } from '../../pipeline/order.js';
import { itemsOf } from '../../pipeline/plan.js';
import type { Item, Job } from '../../store/job.js';
import type { QueueState } from '../../store/schemas.js';
import { isWithinFreeShare } from '../free-share.js';
import { rulesOf } from '../kinds.js';
import { inOrder } from '../queue-order.js';
import { standstillOf } from '../standstill.js';
import { OUTAGES_BEFORE_YIELDING, crashesOf, isOpen, isRunnable } from '../transitions.js';
import type { Assignment } from './dispatcher.js';

/** After this many crashes a variant runs alone, so that further ones are not counted against its neighbours. */
const SUSPECT_AFTER_CRASHES = 2;

interface Entry {
  job: Job;
  item: Item;
  order: Order;
}

/** Everything that may run now, best first, and then the runs that must stop. */
export function assignmentsOf(state: Readonly<QueueState>, standstill = standstillOf(state)): Assignment[] {
  const all = inOrder(state.jobs).flatMap(entriesOf);
  const yields = ({ outages = 0 }: Item): number => Math.floor(outages / OUTAGES_BEFORE_YIELDING);
  const runnable = all
    .filter(({ job, item }) => isRunnable(state, job, item, standstill))
    .sort((a, b) => yields(a.item) - yields(b.item) || urgencyOf(b, state) - urgencyOf(a, state));
  const suspect = runnable.find(({ item }) => crashesOf(item) >= SUSPECT_AFTER_CRASHES);
  const underWay = runnable.filter(({ item }) => item.runInFlight);
  const chosen = !suspect ? runnable : underWay.length > 0 ? underWay : [suspect];
  const stopping = all.filter((it) => it.item.runInFlight && !runnable.includes(it));
  return [
    ...chosen.map(assignmentOf),
    ...stopping.map((it): Assignment => ({
      ...assignmentOf(it),
      stop: it.job.cancelledBy === undefined ? 'shutdown' : 'cancel',
    })),
  ];
}

/** Someone is waiting for a trial, so it comes before every variant that has not begun, as far as its share allows. */
function urgencyOf({ job, item }: Entry, state: Readonly<QueueState>): number {
  if (item.status === 'running') return 2;
  if (!rulesOf(job).isInteractive) return yieldsToMembers(job) ? -2 : 0;
  return isWithinFreeShare(state, job) ? 1 : -1;
}

function yieldsToMembers({ byWatch, bumpedAt }: Job): boolean {
  return byWatch === true && bumpedAt === undefined;
}

/** Every unfinished item of these jobs, including those that a pause holds back. */
export function openAssignmentsOf(jobs: readonly Job[]): Assignment[] {
  return inOrder(jobs)
    .flatMap(entriesOf)
    .filter(({ item }) => isOpen(item))
    .map(assignmentOf);
}

function entriesOf(job: Job): Entry[] {
  const orders = ordersOf(job);
  return itemsOf(job).flatMap((item, at) => (orders[at] ? [{ job, item, order: orders[at] }] : []));
}

function assignmentOf({ job, item, order }: Entry): Assignment {
  const { ramBytes, gpuBytes, failedOn, attempt, worker = keeperOfSharedWork(job, order) } = item;
  const yields = yieldsToMembers(job) && { yields: true };
  return { jobId: job.id, lane: job.lane, order, ramBytes, gpuBytes, failedOn, worker, attempt, ...yields };
}

/** Another worker would have to make a variant's prerequisites or its calibration again. */
function keeperOfSharedWork(job: Job, order: Order): string | undefined {
  if (job.kind !== 'quantize' || !keepsToOneMachine(order)) return undefined;
  return job.variants.find((it) => it.worker !== undefined && keepsToOneMachine(orderOf(job, it)))?.worker;
}
