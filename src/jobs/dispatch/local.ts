import PQueue from 'p-queue';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { Interruption } from '../../support/errors.js';
import { type Assignment, type Dispatcher, type RunListener, keyOf } from './dispatcher.js';

interface ActiveRun {
  controller: AbortController;
  stage?: string;
  done: Promise<void>;
}

/**
 * Runs jobs on this machine: one job to a lane, and its variants one after another. With `overlap`, a variant gives
 * up its lane when it starts to publish, and the next job's source is fetched ahead, so that the GPU never waits.
 */
export class LocalDispatcher implements Dispatcher {
  private readonly queue: PQueue;
  private readonly freeLanes: Set<number>;
  private readonly jobs = new Map<number, 'queued' | 'running'>();
  private readonly runs = new Map<string, ActiveRun>();
  private readonly prefetches = new Map<number, AbortController>();
  private wanted: readonly Assignment[] = [];
  private stopping = false;

  constructor(
    private readonly pipeline: Pick<Pipeline, 'run' | 'prefetch' | 'close'>,
    /** Each lane's GPUs. */
    private readonly lanes: readonly (readonly number[])[],
    private readonly listener: RunListener,
    private readonly options: { overlap?: boolean } = {},
  ) {
    this.queue = new PQueue({ concurrency: lanes.length });
    this.freeLanes = new Set(lanes.keys());
  }

  sync(assignments: readonly Assignment[]): void {
    if (this.stopping) return;
    this.wanted = assignments;
    const keys = new Set(assignments.map(assignmentKey));
    for (const [key, run] of this.runs) if (!keys.has(key)) run.controller.abort(new Interruption('cancel'));

    for (const [place, jobId] of [...new Set(this.unstarted().map((it) => it.jobId))].entries()) {
      const id = String(jobId);
      if (this.jobs.get(jobId) === 'queued') this.queue.setPriority(id, -place);
      else if (!this.jobs.has(jobId)) {
        this.jobs.set(jobId, 'queued');
        void this.queue.add(() => this.runJob(jobId), { id, priority: -place });
      }
    }
    this.prefetch();
  }

  close(workKey: string, options: { keep: boolean }): Promise<void> {
    return this.pipeline.close(workKey, options);
  }

  async stop(kind: 'shutdown' | 'detach'): Promise<void> {
    this.stopping = true;
    this.wanted = [];
    this.prefetch();
    for (const run of this.runs.values()) run.controller.abort(new Interruption(kind));
    await Promise.all([this.queue.onIdle(), ...[...this.runs.values()].map((run) => run.done)]);
  }

  private unstarted(): Assignment[] {
    return this.wanted.filter((it) => !this.runs.has(assignmentKey(it)));
  }

  private async runJob(jobId: number): Promise<void> {
    const next = (): Assignment | undefined => this.unstarted().find((it) => it.jobId === jobId);
    const previousLane = next()?.lane;
    const [firstFree = 0] = this.freeLanes;
    const lane = previousLane !== undefined && this.freeLanes.has(previousLane) ? previousLane : firstFree;
    this.freeLanes.delete(lane);
    this.jobs.set(jobId, 'running');
    for (let assignment = next(); assignment; assignment = next()) await this.occupyLane(assignment, lane);
    this.jobs.delete(jobId);
    this.freeLanes.add(lane);
  }

  /** Resolves when the variant no longer needs the lane. */
  private occupyLane(assignment: Assignment, lane: number): Promise<void> {
    return new Promise((leaveLane) => {
      const controller = new AbortController();
      const onStage = (stage: string): void => {
        if (stage === run.stage) return;
        run.stage = stage;
        if (stage === 'publish' && this.options.overlap) leaveLane();
        this.prefetch();
      };
      const done = this.runVariant(assignment, lane, controller.signal, onStage).then(() => {
        this.runs.delete(assignmentKey(assignment));
        leaveLane();
        // It may be wanted again, after its job has left the lane.
        this.sync(this.wanted);
      });
      const run: ActiveRun = { controller, done };
      this.runs.set(assignmentKey(assignment), run);
    });
  }

  private async runVariant(
    assignment: Assignment,
    lane: number,
    signal: AbortSignal,
    onStage: (stage: string) => void,
  ): Promise<void> {
    if (!(await this.listener.starting(assignment, lane))) return;
    const outcome = await this.pipeline.run(assignment.order, {
      signal,
      devices: this.lanes[lane] ?? [],
      emit: (event) => {
        if (event.type === 'progress') onStage(event.stage);
        this.listener.event(assignment, event);
      },
    });
    await this.listener.ended(assignment, outcome);
  }

  private prefetch(): void {
    for (const [jobId, controller] of this.prefetches) {
      if (this.wanted.some((it) => it.jobId === jobId)) continue;
      controller.abort();
      this.prefetches.delete(jobId);
    }
    // A download that a GPU is waiting for gets the whole line.
    const isLineBusy = [...this.runs.values()].some(({ stage = 'download' }) => stage === 'download');
    const next = this.unstarted().find(({ jobId }) => this.jobs.get(jobId) === 'queued');
    if (!this.options.overlap || isLineBusy || !next || this.prefetches.has(next.jobId)) return;
    const controller = new AbortController();
    this.prefetches.set(next.jobId, controller);
    this.pipeline.prefetch(next.order, controller.signal);
  }
}

function assignmentKey({ jobId, order }: Assignment): string {
  return keyOf(jobId, order.recipe.label);
}
