import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import PQueue from 'p-queue';
import type { Outcome } from '../../../pipeline/order.js';
import { labelOf } from '../../../pipeline/plan.js';
import { titleOfJob } from '../../../store/job.js';
import type { Log } from '../../../support/log.js';
import type { JobQueue } from '../../queue.js';
import { openAssignmentsOf } from '../assignments.js';
import type { Assignment, Dispatcher, RunListener } from '../dispatcher.js';
import type { Connection } from './connection.js';
import type { Fleet } from './fleet.js';
import { type RunProgress, errorFor, outcomeOf, runProgressSchema } from './messages.js';
import { type Started, failOver, route } from './routing.js';
import { VariantQueue, bullIdOf } from './variant-queue.js';

interface Parts {
  connection: Connection;
  fleet: Fleet;
  queue: JobQueue;
  listener: RunListener;
  log: Log;
}

/**
 * Runs variants on workers, as BullMQ jobs. Who has what is saved with the bot's jobs, and `reconcile` brings Redis in
 * line with that, so a restart of the bot or of Redis needs no steps of its own.
 */
export class RedisDispatcher implements Dispatcher {
  readonly outlivesBot = true;
  private readonly variants: VariantQueue;
  private readonly passes = new PQueue({ concurrency: 1, autoStart: false });
  private readonly timer: NodeJS.Timeout;
  private wanted: readonly Assignment[] = [];
  /** By attempt: the progress that has been passed on. */
  private readonly relayed = new Map<string, RunProgress | undefined>();
  /** Since when Redis has worked without a break. Workers get a full timeout from then to show up. */
  private steadySince = Infinity;
  private isStopped = false;

  constructor(private readonly parts: Parts) {
    const { connection, fleet } = parts;
    this.variants = new VariantQueue(connection, () => this.wake());
    connection.client.on('close', () => fleet.update(undefined));
    this.timer = setInterval(() => this.wake(), connection.heartbeatMs);
  }

  /** Nothing happens before the first call, or every worker would be told that it has nothing to make. */
  sync(assignments: readonly Assignment[]): void {
    this.wanted = assignments;
    this.wake();
    this.passes.start();
  }

  /** The workers carry on. A pass that is waiting for Redis is left behind. */
  async stop(): Promise<void> {
    const { connection } = this.parts;
    this.isStopped = true;
    this.passes.clear();
    clearInterval(this.timer);
    await Promise.race([this.passes.onPendingZero(), sleep(connection.heartbeatMs)]);
    this.variants.close().catch(connection.logError);
    connection.close();
  }

  private wake(): void {
    if (this.isStopped || this.passes.size > 0) return;
    this.passes.add(() => this.reconcile()).catch(this.parts.connection.logError);
  }

  private async reconcile(): Promise<void> {
    const { fleet, queue, listener, log } = this.parts;
    await this.findWorkers();
    for (const assignment of this.started()) await this.follow(assignment);

    for (const { assignment, worker } of route(this.wanted, fleet, this.relayed).starts) {
      const started = { ...assignment, worker: worker.name, attempt: { id: randomUUID(), session: worker.session } };
      if (!(await listener.starting(started, 0))) continue;
      log.info(`${titleOfJob(started.jobId)}, ${labelOf(started.order)}: handed to ${worker.name}`);
      this.relayed.set(started.attempt.id, undefined);
      await this.variants.activate(started, started.attempt.id);
    }
    await this.instruct();
    await this.variants.arrange(openAssignmentsOf(queue.state.jobs));
  }

  private async findWorkers(): Promise<void> {
    const { connection, fleet } = this.parts;
    const { workers, hasLostData } = await connection.readHeartbeats().catch((error: unknown) => {
      fleet.update(undefined);
      throw error;
    });
    if (hasLostData || !fleet.isReachable) this.steadySince = performance.now();
    fleet.update(workers);
  }

  private started(): Started[] {
    return this.wanted.filter((it): it is Started => it.attempt !== undefined && it.worker !== undefined);
  }

  /** Collects an attempt's progress and result, or deals with its job having stalled or vanished. */
  private async follow(assignment: Started): Promise<void> {
    const { connection, fleet } = this.parts;
    const { attempt } = assignment;
    const { isActive, job } = await this.variants.read(assignment);
    const progress = runProgressSchema.safeParse(job?.progress).data;
    if (progress?.attemptId === attempt.id) this.relay(assignment, progress);
    const result = job?.finishedOn ? outcomeOf(job, attempt.id) : undefined;
    if (result) return this.end(assignment, result);

    const worker = fleet.workers.find(({ name }) => name === assignment.worker);
    if (worker?.session === attempt.session) {
      // The worker is up, so it was Redis that lost the job or its lock. The same token lets the run go on.
      if (!isActive) await this.variants.activate(assignment, attempt.id);
      return;
    }
    // A worker that has restarted need not be waited for. A silent one is, until BullMQ finds its job stalled.
    if (!worker && (isActive || performance.now() - this.steadySince < connection.timeoutMs)) return;
    const summary = `The worker ${assignment.worker} went down or was cut off while making this. An admin can retry it.`;
    // No attempt is spent on a run that BullMQ has no record of, such as one that began before an upgrade.
    const outcome: Outcome = job?.attemptsStarted
      ? { status: 'failed', code: 'worker_lost', summary, next: 'retry' }
      : { status: 'interrupted', kind: 'shutdown' };
    const token = isActive ? attempt.id : randomUUID();
    const locked = isActive ? job : await this.variants.activate(assignment, token);
    if (!(await locked?.extendLock(token, connection.timeoutMs))) return;
    await locked?.moveToFailed(errorFor({ attemptId: attempt.id, outcome }), token);
    await this.end(assignment, outcome);
  }

  private async end(assignment: Started, outcome: Outcome): Promise<void> {
    const { fleet, queue, listener } = this.parts;
    const alert = (message: string): void => void queue.emit('alert', message);
    await listener.ended(assignment, failOver(assignment, outcome, fleet, alert));
    this.relayed.delete(assignment.attempt.id);
  }

  private relay(assignment: Started, progress: RunProgress): void {
    const { listener } = this.parts;
    const { stages = [], warnings = [], text: said = '' } = this.relayed.get(progress.attemptId) ?? {};
    // What came before this bot's start is history, and would only count as stages that took no time.
    const news = this.relayed.has(progress.attemptId)
      ? progress.stages.filter((it, index) => !isDeepStrictEqual(it, stages[index]))
      : progress.stages.slice(-1);
    this.relayed.set(progress.attemptId, progress);
    for (const text of progress.warnings.slice(warnings.length)) listener.event(assignment, { type: 'warning', text });
    for (const stage of news) listener.event(assignment, { type: 'progress', ...stage });
    const piece = progress.text?.slice(said.length);
    if (piece) listener.event(assignment, { type: 'text', text: piece });
  }

  /** Every pass repeats the instructions, so a worker that missed some gets them again. */
  private async instruct(): Promise<void> {
    const { connection, fleet, queue, listener } = this.parts;
    const { prefetch } = route(this.wanted, fleet, this.relayed);
    const workKeys = queue.workKeys();
    for (const { name, session } of fleet.workers) {
      const own = this.started().filter(({ attempt }) => attempt.session === session);
      const attempts = own.map((it) => ({
        id: it.attempt.id,
        bullId: bullIdOf(it),
        stop: it.stop,
        published: listener.published(it),
      }));
      await connection.instruct(name, { session, attempts, prefetch: prefetch.get(name), ...workKeys });
    }
  }
}
