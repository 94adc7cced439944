// The job state machine. Each function changes a draft of the queue's document, ledger included, and nothing else.
//
//   waiting -> running -> published | failed | cancelled     (running -> waiting for a retry, a pause or a hold)
//   waiting -> cancelled                                     (existing is final from the start)
//
// An errand ends as done instead of published.

import { isRefunded, refund } from '../exp/ledger.js';
import { type Outcome, WITHHELD } from '../pipeline/order.js';
import { STAGES } from '../pipeline/pipeline.js';
import type { Job, QueueState, Variant } from '../store/schemas.js';
import type { Progress } from '../support/progress.js';
import { repeatsOf } from './known-failures.js';
import { type Standstill, holdQueue, standstillOf } from './standstill.js';

/** How many runs a variant gets when its failures may be temporary. */
export const MAX_TRIES = 3;
/** A job is given up when the bot dies this often with no progress on its variant in between. */
export const MAX_CRASHES = 5;

/** After this many outages in a row a variant lets others go first, in case the fault is its own. */
export const OUTAGES_PER_TURN = 4;

export function awaitsApproval({ approval, cancelledBy }: Job): boolean {
  return approval !== undefined && approval.by === undefined && cancelledBy === undefined;
}

export function isOpen(variant: Variant): boolean {
  return variant.status === 'waiting' || variant.status === 'running';
}

/** A withheld variant counts as failed: it is refunded and its files are kept. */
export function isWithheld(variant: Variant): boolean {
  return variant.error?.code === WITHHELD;
}

/** A retriable job's files are kept for a while after it ends. */
export function isRetriable(job: Job): boolean {
  return !job.purpose && job.variants.some((variant) => variant.status === 'failed');
}

/** Says whether the variant may run: the job may have been cancelled, or the queue paused, since it was picked. */
export function start(
  state: QueueState,
  job: Job,
  variant: Variant,
  lane: number,
  { worker, attempt, standstill }: Pick<Variant, 'worker' | 'attempt'> & { standstill?: Standstill } = {},
): boolean {
  if (!isRunnable(state, job, variant, standstill)) return false;
  if (attempt) Object.assign(variant, { worker, attempt });
  variant.status = 'running';
  variant.attended = true;
  job.startedAt ??= Date.now();
  job.lane = lane;
  return true;
}

/** A running variant finishes through a standstill, also across a restart, unless an admin has used `/pause now`. */
export function isRunnable(
  state: Readonly<QueueState>,
  job: Job,
  variant: Variant,
  standstill = standstillOf(state),
): boolean {
  if (job.cancelledBy !== undefined || awaitsApproval(job) || state.pause?.now) return false;
  return variant.status === 'running' || (variant.status === 'waiting' && !standstill);
}

/** How far a run has come, in hundredths of a stage. */
export function distanceOf(stage: string, progress?: Progress): number {
  return STAGES.findIndex(({ name }) => name === stage) * 100 + Math.floor((progress?.fraction ?? 0) * 100);
}

/** New progress resets the crash count, since a variant that crashes the bot does so at the same point. */
export function advance(variant: Variant, distance: number): void {
  if (variant.crashes && distance > variant.crashes.furthest) variant.crashes = { count: 0, furthest: distance };
}

/** Records how a run ended. A second outcome for the same run changes nothing. */
export function settle(state: QueueState, job: Job, variant: Variant, outcome: Outcome, firstHoldMs = 30_000): void {
  if (!variant.attended) return;
  delete variant.attended;
  delete variant.attempt;
  if (outcome.status !== 'interrupted') delete variant.crashes;
  if (outcome.status === 'published') {
    const { result, quantizeMs, reply } = outcome;
    Object.assign(variant, { result, repo: result.repo, quantizeMs, reply });
    delete state.hold;
    end(state, job, variant, 'published');
  } else if (outcome.status === 'done') {
    variant.findings = outcome.findings;
    end(state, job, variant, 'done');
  } else if (job.cancelledBy !== undefined) {
    end(state, job, variant, 'cancelled');
  } else if (outcome.status === 'interrupted') {
    // Otherwise it stays running, so that the next start takes it up first.
    if (state.pause?.now) variant.status = 'waiting';
  } else if (outcome.next === 'hand-on') {
    variant.status = 'waiting';
    avoidWorker(variant);
  } else if (outcome.next === 'pause') {
    variant.status = 'waiting';
    state.pause ??= { reason: outcome.message, at: Date.now() };
    noteLeftover(state, job, variant);
  } else if (outcome.waitMs !== undefined && (outcome.waitMs > 0 || !isOwnFault(state, variant))) {
    variant.status = 'waiting';
    variant.outages = (variant.outages ?? 0) + 1;
    holdQueue(state, outcome.message, { askedMs: outcome.waitMs, firstMs: firstHoldMs });
  } else if (++variant.tries < MAX_TRIES && outcome.next === 'retry') {
    variant.status = 'waiting';
  } else {
    variant.error = { code: outcome.code, message: outcome.message, repeats: repeatsOf(outcome) };
    if (!outcome.isMade) avoidWorker(variant);
    end(state, job, variant, 'failed');
  }
}

/** The Hub keeps failing this variant, yet has taken another since. */
function isOwnFault({ hold }: QueueState, { outages = 0 }: Variant): boolean {
  return !hold && outages >= OUTAGES_PER_TURN;
}

/** The variants that a cancel would not refund, as the machine has worked on them. Only a member's own cancel has any. */
export function forfeitsOf(job: Job, by: string, isBeingMade: (variant: Variant) => boolean): Variant[] {
  if (by !== job.memberId) return [];
  return job.variants.filter((it) => isOpen(it) && (it.isUploading || (it.attended && isBeingMade(it))));
}

/** A running variant may still publish, so it ends when its run reports back. The others end now. */
export function cancel(
  state: QueueState,
  job: Job,
  by: string,
  isBeingMade: (variant: Variant) => boolean,
  reason?: string,
): void {
  if (job.cancelledBy !== undefined || job.finishedAt !== undefined) return;
  Object.assign(job, { cancelledBy: by, cancelReason: reason });
  for (const variant of forfeitsOf(job, by, isBeingMade)) variant.forfeited = true;
  for (const variant of job.variants.filter(isOpen)) if (!variant.attended) end(state, job, variant, 'cancelled');
}

/**
 * At start-up: counts a crash against the runs that never reported back, and ends those not to be taken up again.
 * With workers, what they were handed is still theirs.
 */
export function recover(state: QueueState, { hasWorkers = false } = {}): void {
  for (const job of state.jobs) {
    if (!hasWorkers) for (const variant of job.variants) delete variant.attempt;
    const crashed = job.variants.filter((variant) => variant.attended && !variant.attempt);
    for (const variant of crashed) {
      delete variant.attended;
      variant.crashes = { count: crashesOf(variant) + 1, furthest: variant.crashes?.furthest ?? 0 };
    }
    if (job.cancelledBy !== undefined) {
      for (const variant of job.variants.filter(isOpen)) if (!variant.attempt) end(state, job, variant, 'cancelled');
    } else if (crashed.some((variant) => crashesOf(variant) >= MAX_CRASHES)) {
      const message = `The bot went down ${MAX_CRASHES} times while working on this job, so it was given up. An admin can retry it.`;
      for (const variant of job.variants.filter(isOpen)) {
        variant.error = { code: 'keeps_crashing', message };
        end(state, job, variant, 'failed');
      }
    }
  }
}

export function crashesOf(variant: Variant): number {
  return variant.crashes?.count ?? 0;
}

function avoidWorker(variant: Variant): void {
  if (variant.worker !== undefined) variant.failedOn = [...new Set([...(variant.failedOn ?? []), variant.worker])];
}

function noteLeftover(state: QueueState, { source }: Job, { recipe, isUploading }: Variant): void {
  if (isUploading) state.leftovers = [...(state.leftovers ?? []), { source: { ...source, files: [] }, recipe }];
}

function end(state: QueueState, job: Job, variant: Variant, status: Variant['status']): void {
  variant.status = status;
  delete variant.crashes;
  if (status !== 'published') noteLeftover(state, job, variant);
  if (isRefunded(variant)) refund(state.ledger, job, variant);
  if (!job.variants.some(isOpen)) job.finishedAt = Date.now();
}
