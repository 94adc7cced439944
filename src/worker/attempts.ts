import { z } from 'zod';
import type { Order, Outcome, Run, VariantEvent } from '../pipeline/order.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { Interruption } from '../support/errors.js';
import type { Log } from '../support/log.js';
import type { Assignment } from '../jobs/dispatch/dispatcher.js';
import { LocalDispatcher } from '../jobs/dispatch/local.js';
import type { Holdings } from './holdings.js';
import { type Handover, type Roster, type RunReport, orderSchema } from '../jobs/dispatch/redis/messages.js';

interface Held {
  report: RunReport;
  controller: AbortController;
  /** Missing when the order was refused. */
  assignment?: Assignment;
  hasBegun?: boolean;
  outcome?: Outcome;
}

interface Parts {
  pipeline: Pick<Pipeline, 'run' | 'prefetch' | 'close'>;
  holdings: Holdings;
  lanes: readonly (readonly number[])[];
  overlap: boolean;
  /** Resolves after the next look at the roster, or when the signal aborts. */
  nextRoster: (signal: AbortSignal) => Promise<void>;
  /** A lane is free or a run has ended, which the bot should hear at once. */
  onNews: () => void;
  log: Log;
}

/** A worker's attempts, each from its hand-over until the bot has taken it off the roster. */
export class Attempts {
  private readonly held = new Map<string, Held>();
  private readonly dispatcher: LocalDispatcher;

  constructor(private readonly parts: Parts) {
    const { pipeline, lanes, overlap } = parts;
    const fenced: Parts['pipeline'] = {
      run: (order, run) => this.run(order, run),
      prefetch: (order, signal) => pipeline.prefetch(order, signal),
      close: (workKey, options) => pipeline.close(workKey, options),
    };
    this.dispatcher = new LocalDispatcher(
      fenced,
      lanes,
      {
        starting: ({ order }) => Promise.resolve(this.begin(this.find(order))),
        event: ({ order }, event) => this.record(this.find(order), event),
        ended: ({ order }, outcome) => Promise.resolve().then(() => this.end(this.find(order), outcome)),
      },
      { overlap },
    );
  }

  get reports(): RunReport[] {
    return [...this.held.values()].map(({ report }) => report);
  }

  get outcomes(): Map<string, Outcome> {
    return new Map([...this.held].flatMap(([id, { outcome }]) => (outcome ? [[id, outcome]] : [])));
  }

  get unfinished(): { assignment: Assignment; report: RunReport }[] {
    return [...this.held.values()].flatMap(({ assignment, report, outcome }) =>
      assignment && !outcome ? [{ assignment, report }] : [],
    );
  }

  /** It starts at the next `follow`, if the roster still has it then. */
  take({ attemptId, jobId, order }: Handover): void {
    if (this.held.has(attemptId)) return;
    const report = { attemptId, hasLeftLane: false, stages: [], warnings: [] };
    const held: Held = { report, controller: new AbortController() };
    this.held.set(attemptId, held);
    const parsed = orderSchema.safeParse(order);
    if (parsed.success) held.assignment = { jobId, lane: undefined, order: parsed.data };
    else {
      const message = `The worker refused this order. ${z.prettifyError(parsed.error)}`;
      this.end(held, { status: 'failed', code: 'invalid_order', message, next: 'give-up' });
    }
  }

  /** `attemptIds` are those that were here before the roster was read; it says nothing of later ones. */
  follow(roster: Roster, attemptIds: string[], isStopping: boolean): void {
    for (const id of attemptIds) {
      const held = this.held.get(id);
      if (!held) continue;
      const wish = roster.attempts[id];
      if (wish === 'cancel') this.interrupt(held, 'cancel');
      // Its files stay, since the variant may come back here.
      else if (wish === undefined || (isStopping && !held.hasBegun)) this.interrupt(held, 'shutdown');
      if (wish === undefined && held.outcome) this.held.delete(id);
    }
    const confirmed = this.unfinished.filter(({ report }) => attemptIds.includes(report.attemptId));
    this.dispatcher.sync(confirmed.map(({ assignment }) => assignment));
  }

  interruptAll(): void {
    for (const held of this.held.values()) this.interrupt(held, 'shutdown');
  }

  private interrupt(held: Held, kind: Interruption['kind']): void {
    held.controller.abort(new Interruption(kind));
    if (!held.hasBegun && !held.outcome) this.end(held, { status: 'interrupted', kind });
  }

  private begin(held: Held | undefined): boolean {
    if (held) held.hasBegun = true;
    return held !== undefined;
  }

  private async run(order: Order, run: Run): Promise<Outcome> {
    const { pipeline, holdings, nextRoster } = this.parts;
    const signal = AbortSignal.any([this.find(order)?.controller.signal ?? [], run.signal].flat());
    await holdings.open(order.workKey);
    return pipeline.run(order, { ...run, signal, beforeCommit: () => nextRoster(signal) });
  }

  private record(held: Held | undefined, event: VariantEvent): void {
    if (!held) return;
    const { report } = held;
    if (event.type === 'warning') return void report.warnings.push(event.text);
    const { stage, progress } = event;
    if (report.stages.at(-1)?.stage === stage) report.stages.pop();
    report.stages.push({ stage, progress });
    if (report.hasLeftLane || stage !== 'publish' || !this.parts.overlap) return;
    report.hasLeftLane = true;
    this.parts.onNews();
  }

  private end(held: Held | undefined, outcome: Outcome): void {
    if (!held) return;
    held.outcome = outcome;
    const { assignment } = held;
    if (assignment) this.parts.log.info(`Job ${assignment.jobId}, ${assignment.order.recipe.label}: ${outcome.status}`);
    this.dispatcher.sync(this.begun());
    this.parts.onNews();
  }

  /** The others are offered again when the roster has been read. */
  private begun(): Assignment[] {
    return [...this.held.values()].flatMap((it) =>
      it.assignment && it.hasBegun && !it.outcome ? [it.assignment] : [],
    );
  }

  private find(order: Order): Held | undefined {
    return [...this.held.values()].find(({ assignment }) => assignment?.order === order);
  }
}
