import type { Outcome, VariantEvent } from '../pipeline/order.js';
import { stageNamed } from '../pipeline/pipeline.js';
import { itemsOf, labelOf } from '../pipeline/plan.js';
import type { Published } from '../publishing/takedowns.js';
import { type Item, type Job, type JobId, titleOfJob } from '../store/job.js';
import type { QueueState } from '../store/schemas.js';
import { pauseFor } from '../support/backoff.js';
import { textForOperators, toProblem } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { assignmentsOf } from './dispatch/assignments.js';
import { type Assignment, type Dispatcher, type RunListener, keyOf } from './dispatch/dispatcher.js';
import type { FailureLogs } from './failure-logs.js';
import type { JobQueue } from './queue.js';
import { advance, distanceOf, isOpen, isRetriable, recover, settle, start } from './transitions.js';

const SAVE_AGAIN_MS = 2000;

type Transition<T> = (state: QueueState, job: Job, item: Item) => T;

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
  private readonly closed = new Set<JobId>();
  private readonly stopping = new AbortController();
  private cannotSave = false;
  private alarm: NodeJS.Timeout | undefined;

  constructor(private readonly parts: RunnerParts) {
    this.dispatcher = parts.createDispatcher(this);
  }

  async start(): Promise<void> {
    const hasWorkers = this.dispatcher.outlivesBot;
    await this.saveWithRetry(() => this.parts.queue.change((state) => recover(state, { hasWorkers })));
    if (this.stopping.signal.aborted) return;
    this.parts.queue.on('change', () => this.sync());
    this.sync();
    this.alertAdmins('pause');
    this.alertAdmins('hold');
  }

  async stop(kind: 'shutdown' | 'detach'): Promise<void> {
    this.stopping.abort();
    clearTimeout(this.alarm);
    await this.dispatcher.stop(kind);
  }

  async starting(assignment: Assignment, lane: number): Promise<boolean> {
    const started = await this.record(assignment, (state, job, item) =>
      start(state, job, item, lane, { ...assignment, standstill: this.parts.queue.standstill(state) }),
    );
    return started ?? false;
  }

  published({ order }: Assignment): Published[] {
    return order.kind === 'quantize' ? this.parts.queue.publishedOf(order.source) : [];
  }

  event(assignment: Assignment, event: VariantEvent): void {
    const { queue } = this.parts;
    const { jobId, order } = assignment;
    if (event.type === 'progress') this.noteDistance(assignment, distanceOf(event.stage, event.progress));
    const isNewStage = event.type === 'progress' && event.stage !== queue.activity.of(jobId, labelOf(order))?.stage;
    if (isNewStage && stageNamed(event.stage)?.transfer === 'upload')
      this.note(assignment, (item) => isOpen(item) && (item.isUploading = true));
    queue.activity.record(jobId, labelOf(order), event);
    queue.emit('progress', jobId);
    queue.emit('runEvent', keyOf(jobId, labelOf(order)), event);
  }

  async ended(assignment: Assignment, outcome: Outcome): Promise<void> {
    const { queue, failureLogs, log } = this.parts;
    const { jobId, order } = assignment;
    log.info(`${titleOfJob(jobId)}, ${labelOf(order)}: ${outcome.status}`);
    queue.emit('runEnded', keyOf(jobId, labelOf(order)), outcome);
    if (outcome.status === 'failed' && outcome.log !== undefined) {
      await failureLogs
        .save(jobId, labelOf(order), outcome.log)
        .catch((error: unknown) => log.warn('Could not keep the log of a failure', { error }));
    }
    const begun = await this.record(assignment, (state, job, item) => {
      if (item.attempt?.id !== assignment.attempt?.id) return [];
      const before = { ...state };
      settle(state, job, item, outcome, this.parts.firstHoldMs);
      return (['pause', 'hold'] as const).filter((kind) => state[kind]?.at !== before[kind]?.at);
    });
    queue.activity.clear(jobId, labelOf(order));
    for (const kind of begun ?? []) this.alertAdmins(kind);
  }

  /** Again at each start, until the admins have been reached. */
  private alertAdmins(kind: 'pause' | 'hold'): void {
    const { queue } = this.parts;
    const { reason, at, isTold } = queue.state[kind] ?? {};
    if (reason === undefined || isTold) return;
    const message =
      typeof reason === 'string'
        ? `The queue is waiting for Hugging Face, and goes on by itself. ${reason}`
        : `The queue is paused. ${textForOperators(reason)} Then use /resume.`;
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
    this.alarm = setTimeout(
      () => void this.saveWithRetry(() => queue.change(() => undefined)),
      at - Date.now(),
    ).unref();
  }

  private sync(): void {
    const { queue } = this.parts;
    const { state } = queue;
    // The alarm is set first, so that a standstill which ends between the two is not missed.
    this.setAlarm();
    this.dispatcher.sync(assignmentsOf(state, queue.standstill()));

    for (const id of this.closed) if (!state.jobs.some((job) => job.id === id)) this.closed.delete(id);
    for (const [at, job] of state.jobs.entries()) {
      if (job.finishedAt === undefined || this.closed.has(job.id)) continue;
      this.closed.add(job.id);
      // A retry may have taken the folder over while this job waited to be announced.
      if (state.jobs.slice(at + 1).some(({ workKey }) => workKey === job.workKey)) continue;
      this.dispatcher.close?.(job.workKey, { keep: isRetriable(job) });
    }
  }

  /** After a crash, saves progress only once it passes the previous furthest point. */
  private noteDistance(assignment: Assignment, distance: number): void {
    const crashes = find(this.parts.queue.state, assignment)?.item.crashes;
    if (crashes && distance > crashes.furthest) this.note(assignment, (item) => advance(item, distance));
  }

  /** Saves what is worth having, but not worth waiting for. */
  private note(assignment: Assignment, change: (item: Item) => unknown): void {
    this.change(assignment, (_state, _job, item) => change(item)).catch((error: unknown) =>
      this.parts.log.debug('Could not save progress', { error }),
    );
  }

  private record<T>(assignment: Assignment, transition: Transition<T>): Promise<T | undefined> {
    return this.saveWithRetry(() => this.change(assignment, transition));
  }

  private change<T>(assignment: Assignment, transition: Transition<T>): Promise<T | undefined> {
    return this.parts.queue.change((state) => {
      const found = find(state, assignment);
      return found && transition(state, found.job, found.item);
    });
  }

  /**
   * An outcome may be hours of work, so it is held until it can be saved, and its lane waits with it. A shutdown lets
   * go of it: the next start finds the work on disk or on the Hub.
   */
  private async saveWithRetry<T>(save: () => Promise<T>): Promise<T | undefined> {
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

function find(state: Readonly<QueueState>, { jobId, order }: Assignment): { job: Job; item: Item } | undefined {
  const job = state.jobs.find((it) => it.id === jobId);
  const item = job && itemsOf(job).find((it) => labelOf(it) === labelOf(order));
  return job && item && { job, item };
}
