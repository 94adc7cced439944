// The job state machine. Each function changes a draft of the queue's document, ledger included, and nothing else.
//
//   waiting -> running -> published | failed | cancelled     (running -> waiting for a retry or a pause)
//   waiting -> cancelled                                     (existing is final from the start)

import { isRefunded, refund } from '../exp/ledger.js';
import type { Outcome } from '../pipeline/order.js';
import type { Job, QueueState, Variant } from '../store/schemas.js';

/** For a failure that may pass. */
export const MAX_TRIES = 3;
/** For a variant that was running each time the bot died. */
export const MAX_CRASHES = 5;

export function isOpen(variant: Variant): boolean {
  return variant.status === 'waiting' || variant.status === 'running';
}

/** Says whether the variant may run: the job may have been cancelled, or the queue paused, since it was picked. */
export function start(state: QueueState, job: Job, variant: Variant, lane: number): boolean {
  if (!isRunnable(state, job, variant)) return false;
  variant.status = 'running';
  variant.tries++;
  job.startedAt ??= Date.now();
  job.lane = lane;
  return true;
}

/** A pause lets a running variant finish, also across a restart. */
export function isRunnable(state: Readonly<QueueState>, job: Job, variant: Variant): boolean {
  return (
    job.cancelledBy === undefined && (variant.status === 'running' || (variant.status === 'waiting' && !state.pause))
  );
}

/** Records how a run ended. A second outcome for the same run changes nothing. */
export function settle(state: QueueState, job: Job, variant: Variant, outcome: Outcome): void {
  if (variant.status !== 'running') return;
  if (outcome.status === 'published') {
    Object.assign(variant, { result: outcome.result, repo: outcome.result.repo, quantizeMs: outcome.quantizeMs });
    end(state, job, variant, 'published');
  } else if (job.cancelledBy !== undefined) {
    end(state, job, variant, 'cancelled');
  } else if (outcome.status === 'interrupted') {
    // It stays running, so that the next start takes it up first.
    variant.tries = Math.max(0, variant.tries - 1);
  } else if (outcome.next === 'pause') {
    variant.tries = Math.max(0, variant.tries - 1);
    variant.status = 'waiting';
    state.pause ??= { reason: outcome.message, at: Date.now() };
  } else if (outcome.next === 'retry' && variant.tries < MAX_TRIES) {
    variant.status = 'waiting';
  } else {
    variant.error = { code: outcome.code, message: outcome.message };
    end(state, job, variant, 'failed');
  }
}

/** Waiting variants end now. Running ones end when their run reports back, since it may yet publish. */
export function cancel(state: QueueState, job: Job, by: string, isQuantizing: (variant: Variant) => boolean): void {
  if (job.cancelledBy !== undefined || job.finishedAt !== undefined) return;
  job.cancelledBy = by;
  for (const variant of job.variants) {
    if (variant.status === 'waiting') end(state, job, variant, 'cancelled');
    else if (variant.status === 'running' && by === job.memberId && isQuantizing(variant)) variant.forfeited = true;
  }
}

/** At start-up: ends the runs that must not be taken up again. */
export function recover(state: QueueState): void {
  for (const job of state.jobs) {
    const running = job.variants.filter((variant) => variant.status === 'running');
    if (job.cancelledBy !== undefined) {
      for (const variant of running) end(state, job, variant, 'cancelled');
    } else if (running.some((variant) => variant.tries >= MAX_CRASHES)) {
      const message = `The bot went down ${MAX_CRASHES} times while working on this job, so it was given up. An admin can retry it.`;
      for (const variant of job.variants.filter(isOpen)) {
        variant.error = { code: 'keeps_crashing', message };
        end(state, job, variant, 'failed');
      }
    }
  }
}

function end(state: QueueState, job: Job, variant: Variant, status: Variant['status']): void {
  variant.status = status;
  if (isRefunded(variant)) refund(state.ledger, job, variant);
  if (!job.variants.some(isOpen)) job.finishedAt = Date.now();
}
