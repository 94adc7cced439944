import type { Outcome, VariantEvent } from '../pipeline/order.js';
import type { Job, QueueState, Variant } from '../store/schemas.js';
import { pauseFor } from '../support/backoff.js';
import { toProblem } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { assignmentsOf } from './dispatch/assignments.js';
import { type Assignment, type Dispatcher, type RunListener, keyOf } from './dispatch/dispatcher.js';
import type { FailureLogs } from './failure-logs.js';
import type { JobQueue } from './queue.js';
import { advance, distanceOf, isRetriable, recover, settle, start } from './transitions.js';

const SAVE_AGAIN_MS = 2000;

type Transition<T> = (state: QueueState, job: Job, variant: Variant) => T;

interface RunnerParts {
  queue: JobQueue;
  failureLogs: FailureLogs;
  createDispatcher: (listener: RunListener) => Dispatcher;
  /** How long the queue is first held for an outage of the Hub that names no wait. */
  firstHoldMs?: number;
  log: Log;
}

/** Joins the queue to a dispatcher: tells it what should run, and records what comes back. */
export class JobRunner implements RunListener {
  private readonly dispatcher: Dispatcher;
  /** The finished jobs whose folders have been let go of, until they are archived. */
  private readonly closed = new Set<number>();
  private readonly stopping = new AbortController();
  private cannotSave = false;
  private alarm: NodeJS.Timeout | undefined;

  constructor(private readonly parts: RunnerParts) {
    this.dispatcher = parts.createDispatcher(this);
  }

  async start(): Promise<void> {
    const hasWorkers = this.dispatcher.outlivesBot;
    await this.insist(() => this.parts.queue.change((state) => recover(state, { hasWorkers })));
    if (this.stopping.signal.aborted) return;
    this.parts.queue.on('change', () => this.sync());
    this.sync();
    this.tellOf('pause');
    this.tellOf('hold');
  }

  async stop(kind: 'shutdown' | 'detach'): Promise<void> {
    this.stopping.abort();
    clearTimeout(this.alarm);
    await this.dispatcher.stop(kind);
  }

  async starting(assignment: Assignment, lane: number): Promise<boolean> {
    const started = await this.record(assignment, (state, job, variant) =>
      start(state, job, variant, lane, { ...assignment, standstill: this.parts.queue.standstill(state) }),
    );
    return started ?? false;
  }

  event(assignment: Assignment, event: VariantEvent): void {
    const { queue } = this.parts;
    const { jobId, order } = assignment;
    if (event.type === 'progress') this.noteDistance(assignment, distanceOf(event.stage, event.progress));
    const isNewStage = event.type === 'progress' && event.stage !== queue.activity.of(jobId, order.recipe.label)?.stage;
    if (isNewStage && event.stage === 'publish') this.note(assignment, (variant) => (variant.isUploading = true));
    queue.activity.record(jobId, order.recipe.label, event);
    queue.emit('progress', jobId);
    queue.emit('runEvent', keyOf(jobId, order.recipe.label), event);
  }

  async ended(assignment: Assignment, outcome: Outcome): Promise<void> {
    const { queue, failureLogs, log } = this.parts;
    const { jobId, order } = assignment;
    log.info(`Job ${jobId}, ${order.recipe.label}: ${outcome.status}`);
    queue.emit('runEnded', keyOf(jobId, order.recipe.label), outcome);
    if (outcome.status === 'failed' && outcome.log !== undefined) {
      await failureLogs
        .save(jobId, order.recipe.label, outcome.log)
        .catch((error: unknown) => log.warn('Could not keep the log of a failure', { error }));
    }
    const begun = await this.record(assignment, (state, job, variant) => {
      if (variant.attempt?.id !== assignment.attempt?.id) return [];
      const before = { ...state };
      settle(state, job, variant, outcome, this.parts.firstHoldMs);
      return (['pause', 'hold'] as const).filter((kind) => state[kind]?.at !== before[kind]?.at);
    });
    queue.activity.clear(jobId, order.recipe.label);
    for (const kind of begun ?? []) this.tellOf(kind);
  }

  /** Again at each start, until the admins have been reached. */
  private tellOf(kind: 'pause' | 'hold'): void {
    const { queue } = this.parts;
    const { reason, at, isTold } = queue.state[kind] ?? {};
    if (reason === undefined || isTold) return;
    const message =
      kind === 'pause'
        ? `The queue is paused. ${reason} Then use /resume.`
        : `The queue is waiting for Hugging Face, and goes on by itself. ${reason}`;
    queue.emit('alert', message, () =>
      queue.change((state) => {
        if (state[kind] && state[kind].at === at) state[kind].isTold = true;
      }),
    );
  }

  /** An empty change makes everything look at the queue again. */
  private setAlarm(): void {
    const { queue } = this.parts;
    const at = queue.nextStandstillChange();
    clearTimeout(this.alarm);
    if (at === undefined || this.stopping.signal.aborted) return;
    this.alarm = setTimeout(() => void this.insist(() => queue.change(() => undefined)), at - Date.now()).unref();
  }

  private sync(): void {
    const { queue } = this.parts;
    const { state } = queue;
    // The alarm is set first, so that a standstill which ends between the two is not missed.
    this.setAlarm();
    this.dispatcher.sync(assignmentsOf(state, queue.standstill()));

    for (const id of this.closed) if (!state.jobs.some((job) => job.id === id)) this.closed.delete(id);
    for (const job of state.jobs) {
      if (job.finishedAt === undefined || this.closed.has(job.id)) continue;
      this.closed.add(job.id);
      // A retry may have taken the folder over while this job waited to be announced.
      if (state.jobs.some(({ id, workKey }) => id > job.id && workKey === job.workKey)) continue;
      this.dispatcher.close?.(job.workKey, { keep: isRetriable(job) });
    }
  }

  /** Progress is saved only for a variant that the bot has died under, and only when it breaks its record. */
  private noteDistance(assignment: Assignment, distance: number): void {
    const crashes = find(this.parts.queue.state, assignment)?.variant.crashes;
    if (crashes && distance > crashes.furthest) this.note(assignment, (variant) => advance(variant, distance));
  }

  /** Saves what is worth having, but not worth waiting for. */
  private note(assignment: Assignment, change: (variant: Variant) => unknown): void {
    this.change(assignment, (_state, _job, variant) => change(variant)).catch((error: unknown) =>
      this.parts.log.debug('Could not save progress', { error }),
    );
  }

  private record<T>(assignment: Assignment, transition: Transition<T>): Promise<T | undefined> {
    return this.insist(() => this.change(assignment, transition));
  }

  private change<T>(assignment: Assignment, transition: Transition<T>): Promise<T | undefined> {
    return this.parts.queue.change((state) => {
      const found = find(state, assignment);
      return found && transition(state, found.job, found.variant);
    });
  }

  /**
   * An outcome may be hours of work, so it is held until it can be saved, and its lane waits with it. A shutdown lets
   * go of it: the next start finds the work on disk or on the Hub.
   */
  private async insist<T>(save: () => Promise<T>): Promise<T | undefined> {
    for (;;) {
      try {
        const result = await save();
        this.cannotSave = false;
        return result;
      } catch (error) {
        if (!this.cannotSave) {
          this.parts.log.error('Could not save the queue', { error });
          this.parts.queue.emit('alert', `Jobs are on hold, as the queue cannot be saved. ${toProblem(error).message}`);
        }
        this.cannotSave = true;
        if (this.stopping.signal.aborted) return undefined;
        await pauseFor(SAVE_AGAIN_MS, this.stopping.signal);
      }
    }
  }
}

function find(state: Readonly<QueueState>, { jobId, order }: Assignment): { job: Job; variant: Variant } | undefined {
  const job = state.jobs.find((it) => it.id === jobId);
  const variant = job?.variants.find((it) => it.recipe.label === order.recipe.label);
  return job && variant && { job, variant };
}
