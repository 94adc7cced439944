// The job state machine. Each function changes a draft of the queue's document, ledger included, and nothing else.
//
//   waiting -> running -> published | existing | failed | cancelled     (running -> waiting for a retry, a pause or a hold)
//   waiting -> cancelled                                     (a variant may also be existing from the start)
//
// An errand ends as done instead of published.

import { isRefunded, refund } from '../exp/ledger.js';
import { type Outcome, WITHHELD } from '../pipeline/order.js';
import { STAGES } from '../pipeline/pipeline.js';
import { itemsOf } from '../pipeline/plan.js';
import { type Ending, type Item, type Job, OPEN_STATE, type OpenItem } from '../store/job.js';
import type { QueueState } from '../store/schemas.js';
import { explanationOf } from '../support/errors.js';
import { NOT_BETTER } from '../publishing/publish.js';
import type { Progress } from '../support/progress.js';
import { countFreeShare } from './free-share.js';
import { rulesOf } from './kinds.js';
import { repeatsOf } from './known-failures.js';
import { type Standstill, holdQueue, standstillOf } from './standstill.js';

/** How many runs a variant gets when its failures may be temporary. */
export const MAX_RUNS = 3;
/** A job is given up when the bot dies this often with no progress on its variant in between. */
export const MAX_CRASHES = 5;

/** After this many outages in a row a variant lets others go first, in case the fault is its own. */
export const OUTAGES_BEFORE_YIELDING = 4;

export function awaitsApproval({ approval, cancelledBy }: Job): boolean {
  return approval !== undefined && approval.by === undefined && cancelledBy === undefined;
}

export function isOpen(item: Item): item is OpenItem {
  return item.status === 'waiting' || item.status === 'running';
}

/** A withheld variant counts as failed: it is refunded and its files are kept. */
export function isWithheld(item: Item): boolean {
  return item.error?.code === WITHHELD;
}

/** So does one that measured worse than the variant that it was to replace, but its files are of no use. */
export function isOutdone(item: Item): boolean {
  return item.error?.code === NOT_BETTER;
}

/** A retriable job's files are kept for a while after it ends. */
export function isRetriable(job: Job): boolean {
  return rulesOf(job).keepsFailedWork && itemsOf(job).some((item) => item.status === 'failed' && !isOutdone(item));
}

/** Says whether the variant may run: the job may have been cancelled, or the queue paused, since it was picked. */
export function start(
  state: QueueState,
  job: Job,
  item: Item,
  lane: number,
  { worker, attempt, standstill }: Pick<Item, 'worker' | 'attempt'> & { standstill?: Standstill } = {},
): boolean {
  if (!isOpen(item) || !isRunnable(state, job, item, standstill)) return false;
  countFreeShare(state, job);
  if (attempt) Object.assign(item, { worker, attempt });
  item.status = 'running';
  item.runInFlight = true;
  job.startedAt ??= Date.now();
  job.lane = lane;
  return true;
}

/** A running variant finishes through a standstill, also across a restart, unless an admin has used `/pause now`. */
export function isRunnable(
  state: Readonly<QueueState>,
  job: Job,
  item: Item,
  standstill = standstillOf(state),
): boolean {
  if (job.cancelledBy !== undefined || awaitsApproval(job) || state.pause?.now) return false;
  return item.status === 'running' || (item.status === 'waiting' && !standstill);
}

/** How far a run has come, in hundredths of a stage. */
export function distanceOf(stage: string, progress?: Progress): number {
  const before = Math.max(
    0,
    STAGES.findIndex(({ name }) => name === stage),
  );
  return before * 100 + Math.floor((progress?.fraction ?? 0) * 100);
}

/** New progress resets the crash count, since a variant that crashes the bot does so at the same point. */
export function advance(item: Item, distance: number): void {
  if (item.crashes && distance > item.crashes.furthest) item.crashes = { count: 0, furthest: distance };
}

/** Records how a run ended. A second outcome for the same run changes nothing. */
export function settle(state: QueueState, job: Job, item: Item, outcome: Outcome, firstHoldMs = 30_000): void {
  if (!item.runInFlight) return;
  delete item.runInFlight;
  delete item.attempt;
  if (outcome.status !== 'interrupted') delete item.crashes;
  if (outcome.status === 'published') {
    const { result, quantizeMs, reply, hasSourceMoved } = outcome;
    item.repo = result.repo;
    delete state.hold;
    const made = { status: 'published', result, publishedAt: Date.now(), quantizeMs, reply, hasSourceMoved } as const;
    end(state, job, item, outcome.wasThere ? { status: 'existing', result } : made);
  } else if (outcome.status === 'done') {
    end(state, job, item, outcome);
  } else if (job.cancelledBy !== undefined) {
    endCancelled(state, job, item);
  } else if (outcome.status === 'interrupted') {
    // Otherwise it stays running, so that the next start takes it up first.
    if (state.pause?.now) item.status = 'waiting';
  } else if (outcome.next === 'hand-on') {
    item.status = 'waiting';
    avoidWorker(item);
  } else if (outcome.next === 'pause') {
    item.status = 'waiting';
    state.pause ??= { reason: explanationOf(outcome), at: Date.now() };
    noteLeftover(state, job, item);
  } else if (outcome.waitMs !== undefined && (outcome.waitMs > 0 || !isOwnFault(state, item))) {
    item.status = 'waiting';
    item.outages = (item.outages ?? 0) + 1;
    holdQueue(state, outcome.summary, { askedMs: outcome.waitMs, firstMs: firstHoldMs });
  } else if (++item.failedRuns < MAX_RUNS && outcome.next === 'retry') {
    item.status = 'waiting';
  } else {
    if (!outcome.isMade) avoidWorker(item);
    const error = { code: outcome.code, ...explanationOf(outcome), repeats: repeatsOf(outcome) };
    end(state, job, item, { status: 'failed', error });
  }
}

/** The Hub keeps failing this variant, yet has taken another since. */
function isOwnFault({ hold }: QueueState, { outages = 0 }: Item): boolean {
  return !hold && outages >= OUTAGES_BEFORE_YIELDING;
}

/** The variants that a cancel would not refund, as the machine has worked on them. Only a member's own cancel has any. */
export function forfeitsOf(job: Job, by: string, isBeingMade: (item: Item) => boolean): OpenItem[] {
  if (by !== job.memberId) return [];
  return itemsOf(job)
    .filter(isOpen)
    .filter((it) => it.isUploading || (it.runInFlight && isBeingMade(it)));
}

/** A running variant may still publish, so it ends when its run reports back. The others end now. */
export function cancel(
  state: QueueState,
  job: Job,
  by: string,
  isBeingMade: (item: Item) => boolean,
  reason?: string,
): void {
  if (job.cancelledBy !== undefined || job.finishedAt !== undefined) return;
  Object.assign(job, { cancelledBy: by, cancelReason: reason });
  for (const item of forfeitsOf(job, by, isBeingMade)) item.forfeited = true;
  for (const item of itemsOf(job).filter(isOpen)) if (!item.runInFlight) endCancelled(state, job, item);
}

/**
 * At start-up: counts a crash against the runs that never reported back, and ends those not to be taken up again.
 * With workers, what they were handed is still theirs.
 */
export function recover(state: QueueState, { hasWorkers = false } = {}): void {
  for (const job of state.jobs) {
    if (!hasWorkers) for (const item of itemsOf(job)) delete item.attempt;
    const crashed = itemsOf(job)
      .filter(isOpen)
      .filter((item) => item.runInFlight && !item.attempt);
    for (const item of crashed) {
      delete item.runInFlight;
      item.crashes = { count: crashesOf(item) + 1, furthest: item.crashes?.furthest ?? 0 };
    }
    if (job.cancelledBy !== undefined) {
      for (const item of itemsOf(job).filter(isOpen)) if (!item.attempt) endCancelled(state, job, item);
    } else if (crashed.some((item) => crashesOf(item) >= MAX_CRASHES)) {
      const summary = `The bot went down ${MAX_CRASHES} times while working on this job, so it was given up. An admin can retry it.`;
      const error = { code: 'keeps_crashing', summary };
      for (const item of itemsOf(job).filter(isOpen)) end(state, job, item, { status: 'failed', error });
    }
  }
}

export function crashesOf(item: Item): number {
  return item.crashes?.count ?? 0;
}

function avoidWorker(item: Item): void {
  if (item.worker !== undefined) item.failedOn = [...new Set([...(item.failedOn ?? []), item.worker])];
}

/** A crash may have come after the repo was created, and before the start of the upload was saved. */
function noteLeftover(state: QueueState, { kind, source }: Job, item: OpenItem): void {
  if (kind === 'quantize' && (item.isUploading ?? item.crashes) && 'recipe' in item)
    state.leftovers = [...(state.leftovers ?? []), { source: { ...source, files: [] }, recipe: item.recipe }];
}

function endCancelled(state: QueueState, job: Job, item: OpenItem): void {
  end(state, job, item, { status: 'cancelled', forfeited: item.forfeited });
}

function end(state: QueueState, job: Job, item: OpenItem, ending: Ending): void {
  if (ending.status !== 'published') noteLeftover(state, job, item);
  for (const key of Object.keys(OPEN_STATE)) Reflect.deleteProperty(item, key);
  Object.assign(item, ending);
  if (isRefunded(item)) refund(state.ledger, job, item);
  if (!itemsOf(job).some(isOpen)) job.finishedAt = Date.now();
}
