import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Attempt } from '../../../store/schemas.js';
import type { Log } from '../../../support/log.js';
import type { Assignment, Dispatcher, RunListener } from '../dispatcher.js';
import type { Board, Snapshot } from './board.js';
import { contain } from './contain.js';
import type { Fleet } from './fleet.js';
import type { Roster, RunReport } from './messages.js';
import { route } from './routing.js';
import { Ticker } from './ticker.js';

type Standing = Assignment & { attempt: Attempt; worker: string };

interface Parts {
  board: Board;
  fleet: Fleet;
  listener: RunListener;
  workKeys: () => Pick<Roster, 'openWorkKeys' | 'retriableWorkKeys'>;
  alert: (message: string) => void;
  log: Log;
}

/**
 * Runs variants on workers. Who has what is saved with the jobs, and each tick brings Redis in line with that, so a
 * restart of the bot or of Redis needs no steps of its own.
 */
export class RedisDispatcher implements Dispatcher {
  readonly outlivesBot = true;
  private readonly ticker: Ticker;
  private wanted: readonly Assignment[] = [];
  /** By attempt: when it was last handed over, and what has been passed on of its progress. */
  private readonly seen = new Map<string, { sentAt?: number; run?: RunReport }>();
  /** Since when Redis has been there without a break. Workers get a full timeout from then to show up. */
  private steadySince = Infinity;
  private isListening = false;

  constructor(private readonly parts: Parts) {
    this.ticker = new Ticker(() => this.tick(), parts.board.beatMs, parts.board.note);
  }

  sync(assignments: readonly Assignment[]): void {
    this.wanted = assignments;
    this.ticker.wake();
    // No sooner, or an empty roster would take every variant from its worker.
    if (this.isListening) return;
    this.isListening = true;
    this.parts.board.onConnect(() => this.ticker.wake());
    this.parts.board.onNews(() => this.ticker.wake());
  }

  /** Workers close what is missing from the roster, even those that are away just now. */
  close(): Promise<void> {
    this.ticker.wake();
    return Promise.resolve();
  }

  /** The workers carry on. */
  async stop(): Promise<void> {
    await this.ticker.stop();
    this.parts.board.close();
  }

  private async tick(): Promise<void> {
    const { board, fleet, listener, log } = this.parts;
    const snapshot = await this.look();
    for (const assignment of this.standing()) await this.follow(assignment, snapshot);

    for (const { assignment, worker } of route(this.wanted, fleet).starts) {
      const attempt = { id: randomUUID(), session: worker.session };
      if (await listener.starting({ ...assignment, attempt, worker: worker.name }, 0))
        log.info(`Job ${assignment.jobId}, ${assignment.order.recipe.label}: handed to ${worker.name}`);
    }

    const standing = this.standing();
    const roster: Omit<Roster, 'serial'> = {
      attempts: Object.fromEntries(standing.map((it) => [it.attempt.id, it.isCancelled ? 'cancel' : 'run'])),
      prefetch: route(this.wanted, fleet).prefetch,
      ...this.parts.workKeys(),
    };
    // First, since a worker drops an attempt that is not on the roster.
    await board.post(roster, snapshot);
    for (const assignment of standing) this.deliver(assignment);
    for (const id of this.seen.keys()) if (!(id in roster.attempts)) this.seen.delete(id);
  }

  private async look(): Promise<Snapshot> {
    const { board, fleet } = this.parts;
    try {
      const snapshot = await board.read();
      if (!fleet.isReachable || snapshot.rosterText === null) this.steadySince = performance.now();
      fleet.update(snapshot.workers);
      return snapshot;
    } catch (error) {
      fleet.update(undefined);
      throw error;
    }
  }

  private standing(): Standing[] {
    return this.wanted.filter((it): it is Standing => it.attempt !== undefined && it.worker !== undefined);
  }

  private async follow(assignment: Standing, { workers, outcomes }: Snapshot): Promise<void> {
    const { board, listener } = this.parts;
    const { attempt } = assignment;
    const worker = workers.find(({ name }) => name === assignment.worker);
    const run = worker?.runs.find(({ attemptId }) => attemptId === attempt.id);
    if (run) this.relay(assignment, run);

    const outcome = outcomes.get(attempt.id);
    if (outcome) return listener.ended(assignment, contain(assignment, outcome, this.parts));
    const isLost = worker ? worker.session !== attempt.session : performance.now() - this.steadySince > board.timeoutMs;
    if (!isLost) return;
    const message = `The worker ${assignment.worker} went down or was cut off while making this. An admin can retry it.`;
    await listener.ended(assignment, { status: 'failed', code: 'worker_lost', message, next: 'retry' });
  }

  private relay(assignment: Standing, run: RunReport): void {
    const { listener } = this.parts;
    const seen = this.seen.get(run.attemptId);
    const { stages = [], warnings = [] } = seen?.run ?? {};
    this.seen.set(run.attemptId, { run });
    for (const text of run.warnings.slice(warnings.length)) listener.event(assignment, { type: 'warning', text });
    // What came before this bot's start is history, and would only count as stages that took no time.
    const news = seen ? run.stages.filter((it, index) => !isDeepStrictEqual(it, stages[index])) : run.stages.slice(-1);
    for (const stage of news) listener.event(assignment, { type: 'progress', ...stage });
  }

  /** Again and again until the worker shows that it has it, since Redis may lose it on the way. */
  private deliver({ attempt, worker, jobId, order }: Standing): void {
    const { board, fleet } = this.parts;
    const hasIt = fleet.workers.some(({ runs }) => runs.some(({ attemptId }) => attemptId === attempt.id));
    const { run, sentAt = -Infinity } = this.seen.get(attempt.id) ?? {};
    if (hasIt || performance.now() - sentAt < board.beatMs) return;
    this.seen.set(attempt.id, { run, sentAt: performance.now() });
    board.handOver(worker, { attemptId: attempt.id, session: attempt.session, jobId, order });
  }
}
