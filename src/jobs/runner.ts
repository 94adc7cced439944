import { setTimeout as sleep } from 'node:timers/promises';
import type { Outcome, VariantEvent } from '../pipeline/order.js';
import type { Job, QueueState, Variant } from '../store/schemas.js';
import { toProblem } from '../support/errors.js';
import type { Log } from '../support/log.js';
import type { Assignment, Dispatcher, RunListener } from './dispatcher.js';
import type { FailureLogs } from './failure-logs.js';
import { inOrder } from './order.js';
import type { JobQueue } from './queue.js';
import { isRunnable, recover, settle, start } from './transitions.js';

const SAVE_AGAIN_MS = 2000;

interface RunnerParts {
  queue: JobQueue;
  failureLogs: FailureLogs;
  createDispatcher: (listener: RunListener) => Dispatcher;
  log: Log;
}

/** Joins the queue to a dispatcher: tells it what should run, and records what comes back. */
export class JobRunner implements RunListener {
  private readonly dispatcher: Dispatcher;
  /** The finished jobs whose folders have been let go of, until they are archived. */
  private readonly closed = new Map<number, Promise<void>>();
  private cannotSave = false;

  constructor(private readonly parts: RunnerParts) {
    this.dispatcher = parts.createDispatcher(this);
  }

  async start(): Promise<void> {
    await this.insist(() => this.parts.queue.change(recover));
    this.parts.queue.on('change', () => this.sync());
    this.sync();
  }

  async stop(kind: 'shutdown' | 'detach'): Promise<void> {
    await this.dispatcher.stop(kind);
    await Promise.all(this.closed.values());
  }

  async starting(assignment: Assignment, lane: number): Promise<boolean> {
    return (await this.record(assignment, (state, job, variant) => start(state, job, variant, lane))) ?? false;
  }

  event({ jobId, order }: Assignment, event: VariantEvent): void {
    this.parts.queue.activity.record(jobId, order.recipe.label, event);
    this.parts.queue.emit('progress', jobId);
  }

  async ended(assignment: Assignment, outcome: Outcome): Promise<void> {
    const { queue, failureLogs, log } = this.parts;
    const { jobId, order } = assignment;
    log.info(`Job ${jobId}, ${order.recipe.label}: ${outcome.status}`);
    if (outcome.status === 'failed' && outcome.log !== undefined) {
      await failureLogs
        .save(jobId, order.recipe.label, outcome.log)
        .catch((error: unknown) => log.warn('Could not keep the log of a failure', { error }));
    }
    const pauseReason = await this.record(assignment, (state, job, variant) => {
      const before = state.pause;
      settle(state, job, variant, outcome);
      return before ? undefined : state.pause?.reason;
    });
    queue.activity.clear(jobId, order.recipe.label);
    if (pauseReason !== undefined) queue.emit('alert', `The queue is paused. ${pauseReason} Then use /resume.`);
  }

  private sync(): void {
    const { state } = this.parts.queue;
    const assignments = inOrder(state.jobs).flatMap((job) => {
      const { id, lane, workKey, source, category } = job;
      return job.variants
        .filter((variant) => isRunnable(state, job, variant))
        .map(({ recipe }) => ({ jobId: id, lane, order: { workKey, source, recipe, category } }));
    });
    this.dispatcher.sync(assignments);

    for (const id of this.closed.keys()) if (!state.jobs.some((job) => job.id === id)) this.closed.delete(id);
    for (const job of state.jobs) {
      if (job.finishedAt === undefined || this.closed.has(job.id)) continue;
      // A retry may have taken the folder over while this job waited to be announced.
      const handedOn = assignments.some(({ order }) => order.workKey === job.workKey);
      const keep = job.variants.some((variant) => variant.status === 'failed');
      this.closed.set(job.id, handedOn ? Promise.resolve() : this.dispatcher.close(job.workKey, { keep }));
    }
  }

  private record<T>(
    { jobId, order }: Assignment,
    transition: (state: QueueState, job: Job, variant: Variant) => T,
  ): Promise<T | undefined> {
    return this.insist(() =>
      this.parts.queue.change((state) => {
        const job = state.jobs.find((it) => it.id === jobId);
        const variant = job?.variants.find((it) => it.recipe.label === order.recipe.label);
        return job && variant && transition(state, job, variant);
      }),
    );
  }

  /** An outcome may be hours of work, so it is held until it can be saved. Its lane waits with it. */
  private async insist<T>(save: () => Promise<T>): Promise<T> {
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
        await sleep(SAVE_AGAIN_MS);
      }
    }
  }
}
