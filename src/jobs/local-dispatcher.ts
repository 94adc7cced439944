import PQueue from 'p-queue';
import type { Pipeline } from '../pipeline/pipeline.js';
import { Interruption } from '../support/errors.js';
import { type Assignment, type Dispatcher, type RunListener, keyOf } from './dispatcher.js';

/** Runs jobs on this machine: one job to a lane, and its variants one after another. */
export class LocalDispatcher implements Dispatcher {
  private readonly queue: PQueue;
  private readonly freeLanes: Set<number>;
  private readonly jobs = new Map<number, 'queued' | 'running'>();
  private readonly runs = new Map<string, AbortController>();
  private wanted: readonly Assignment[] = [];
  private stopping = false;

  constructor(
    private readonly pipeline: Pick<Pipeline, 'run' | 'close'>,
    /** Each lane's GPUs. */
    private readonly lanes: readonly (readonly number[])[],
    private readonly listener: RunListener,
  ) {
    this.queue = new PQueue({ concurrency: lanes.length });
    this.freeLanes = new Set(lanes.keys());
  }

  sync(assignments: readonly Assignment[]): void {
    if (this.stopping) return;
    this.wanted = assignments;
    const keys = new Set(assignments.map(assignmentKey));
    for (const [key, run] of this.runs) if (!keys.has(key)) run.abort(new Interruption('cancel'));

    for (const [place, jobId] of [...new Set(assignments.map((it) => it.jobId))].entries()) {
      const id = String(jobId);
      if (this.jobs.get(jobId) === 'queued') this.queue.setPriority(id, -place);
      else if (!this.jobs.has(jobId)) {
        this.jobs.set(jobId, 'queued');
        void this.queue.add(() => this.runJob(jobId), { id, priority: -place });
      }
    }
  }

  close(workKey: string, options: { keep: boolean }): Promise<void> {
    return this.pipeline.close(workKey, options);
  }

  async stop(kind: 'shutdown' | 'detach'): Promise<void> {
    this.stopping = true;
    this.wanted = [];
    for (const run of this.runs.values()) run.abort(new Interruption(kind));
    await this.queue.onIdle();
  }

  private async runJob(jobId: number): Promise<void> {
    const next = (): Assignment | undefined => this.wanted.find((it) => it.jobId === jobId);
    const previousLane = next()?.lane;
    const [firstFree = 0] = this.freeLanes;
    const lane = previousLane !== undefined && this.freeLanes.has(previousLane) ? previousLane : firstFree;
    this.freeLanes.delete(lane);
    this.jobs.set(jobId, 'running');
    for (let assignment = next(); assignment; assignment = next()) await this.runVariant(assignment, lane);
    this.jobs.delete(jobId);
    this.freeLanes.add(lane);
  }

  private async runVariant(assignment: Assignment, lane: number): Promise<void> {
    const controller = new AbortController();
    this.runs.set(assignmentKey(assignment), controller);
    if (await this.listener.starting(assignment, lane)) {
      const outcome = await this.pipeline.run(assignment.order, {
        signal: controller.signal,
        devices: this.lanes[lane] ?? [],
        emit: (event) => this.listener.event(assignment, event),
      });
      await this.listener.ended(assignment, outcome);
    }
    this.runs.delete(assignmentKey(assignment));
  }
}

function assignmentKey({ jobId, order }: Assignment): string {
  return keyOf(jobId, order.recipe.label);
}
