import type { JobId } from '../../store/job.js';
import { Interruption } from '../../support/errors.js';
import { type Assignment, type Dispatcher, type RunListener, assignmentKey } from './dispatcher.js';
import { type LaneOptions, type LanePipeline, Lanes } from './lanes.js';

/** Runs jobs in the bot's own process: one job to a lane, and its variants one after another. */
export class LocalDispatcher implements Dispatcher {
  private readonly lanes: Lanes;
  private readonly jobs = new Map<JobId, 'queued' | 'running'>();
  private readonly runs = new Map<string, { controller: AbortController; done: Promise<void> }>();
  private wanted: readonly Assignment[] = [];
  private isStopping = false;

  constructor(
    pipeline: LanePipeline,
    devicesByLane: readonly (readonly number[])[],
    private readonly listener: RunListener,
    options: LaneOptions = {},
  ) {
    this.lanes = new Lanes(pipeline, devicesByLane, options);
  }

  sync(assignments: readonly Assignment[]): void {
    if (this.isStopping) return;
    this.wanted = assignments.filter(({ stop }) => !stop);
    for (const it of assignments)
      if (it.stop) this.runs.get(assignmentKey(it))?.controller.abort(new Interruption(it.stop));

    for (const [place, { jobId, lane, order, ramBytes }] of this.unstarted().entries()) {
      const turn = { id: String(jobId), priority: -place, preferred: lane, onCpu: order.onCpu, ramBytes };
      if (this.jobs.get(jobId) === 'queued') this.lanes.pools.setPriority(turn);
      else if (!this.jobs.has(jobId)) {
        this.jobs.set(jobId, 'queued');
        this.lanes.pools.occupy((given) => this.runJob(jobId, given), turn);
      }
    }
    this.prefetch();
  }

  close(workKey: string, options: { keep: boolean }): void {
    this.lanes.close(workKey, options);
  }

  async stop(kind: 'shutdown' | 'detach'): Promise<void> {
    this.isStopping = true;
    this.wanted = [];
    this.prefetch();
    for (const run of this.runs.values()) run.controller.abort(new Interruption(kind));
    await Promise.all([...this.runs.values()].map((run) => run.done));
    await this.lanes.onIdle();
  }

  private unstarted(): Assignment[] {
    return this.wanted.filter((it) => !this.runs.has(assignmentKey(it)));
  }

  private async runJob(jobId: JobId, lane: number): Promise<void> {
    const next = (): Assignment | undefined => this.unstarted().find((it) => it.jobId === jobId);
    this.jobs.set(jobId, 'running');
    for (let assignment = next(); assignment; assignment = next()) {
      await this.runVariant(assignment, lane);
      if (this.mustMakeWay(assignment)) break;
    }
    this.jobs.delete(jobId);
    // A job that has made way lines up again.
    if (next()) this.sync(this.wanted);
  }

  /** Every job makes way for a trial, and a watch's job for any member's. */
  private mustMakeWay({ order: { onCpu }, yields }: Assignment): boolean {
    return this.unstarted()
      .filter(({ jobId, order }) => !order.onCpu === !onCpu && this.jobs.get(jobId) === 'queued')
      .some((other) => other.order.kind === 'reply' || (yields && !other.yields));
  }

  /** Resolves when the variant no longer needs the lane. */
  private runVariant(assignment: Assignment, lane: number): Promise<void> {
    return new Promise((onLeaveLane) => {
      const controller = new AbortController();
      const running = this.lanes.run(assignment.order, {
        lane,
        onLeaveLane,
        signal: controller.signal,
        mayStart: () => this.listener.starting(assignment, lane),
        published: () => this.listener.published(assignment),
        emit: (event) => this.listener.event(assignment, event),
      });
      const done = running.then(async (outcome) => {
        if (outcome) await this.listener.ended(assignment, outcome);
        this.runs.delete(assignmentKey(assignment));
        onLeaveLane();
        // It may be wanted again, after its job has left the lane.
        this.sync(this.wanted);
      });
      this.runs.set(assignmentKey(assignment), { controller, done });
    });
  }

  private prefetch(): void {
    const next = this.unstarted().find(({ jobId }) => this.jobs.get(jobId) === 'queued');
    const workKeys = this.wanted.map(({ order }) => order.workKey);
    this.lanes.prefetch(next?.order, workKeys);
  }
}
