import { setTimeout as sleep } from 'node:timers/promises';
import { type Job, WaitingError } from 'bullmq';
import { z } from 'zod';
import type { Lanes } from '../jobs/dispatch/lanes.js';
import type { Connection } from '../jobs/dispatch/redis/connection.js';
import { type AttemptResult, type RunProgress, errorFor, jobDataSchema } from '../jobs/dispatch/redis/messages.js';
import type { Outcome, Run, VariantEvent } from '../pipeline/order.js';
import { labelOf } from '../pipeline/plan.js';
import { titleOfJob } from '../store/job.js';
import { Interruption } from '../support/errors.js';
import type { Log } from '../support/log.js';

const TEXT_EVERY_MS = 200;

/** One run of a variant on this worker. Its id is the token of the BullMQ job's lock. */
export class Attempt {
  /** Set once the bot has settled the variant or given it to another worker. */
  isRevoked = false;
  private readonly progress: RunProgress;
  /** Kept, so that a job that Redis lost and the bot added again is answered without a second run. */
  private outcome?: Outcome;
  private relayedAt = 0;

  constructor(
    private readonly id: string,
    readonly job: Job,
    private readonly parts: Required<Pick<Run, 'published'>> & { lanes: Lanes; connection: Connection; log: Log },
  ) {
    this.progress = { attemptId: id, hasLeftLane: false, stages: [], warnings: [] };
  }

  /** The job's processor. `cancelled` is BullMQ's signal, whose reason is the kind of interruption. */
  async process(cancelled: AbortSignal): Promise<AttemptResult> {
    const result = { attemptId: this.id, outcome: (this.outcome ??= await this.run(cancelled)) };
    await this.untilLocked(() => this.isRevoked);
    // This error tells BullMQ to leave the job as it is.
    if (this.isRevoked) throw new WaitingError();
    await this.reportProgress();
    if (result.outcome.status === 'failed' || result.outcome.status === 'interrupted') throw errorFor(result);
    return result;
  }

  /** Dashboards draw their bar from `progress`, which is the percentage of the current stage. */
  async reportProgress(): Promise<void> {
    const { stage, progress } = this.progress.stages.at(-1) ?? {};
    const summary = { stage, progress: Math.floor(100 * (progress?.fraction ?? 0)) };
    await this.job.updateProgress({ ...summary, ...this.progress }).catch(this.parts.connection.logError);
  }

  private async run(cancelled: AbortSignal): Promise<Outcome> {
    const { lanes, log, published } = this.parts;
    const { data, error } = jobDataSchema.safeParse(this.job.data);
    if (error) {
      const summary = `The worker refused this order. ${z.prettifyError(error)}`;
      return { status: 'failed', code: 'invalid_order', summary, next: 'give-up' };
    }
    const kind = (): Interruption['kind'] => (cancelled.reason === 'cancel' ? 'cancel' : 'shutdown');
    const controller = new AbortController();
    cancelled.addEventListener('abort', () => controller.abort(new Interruption(kind())));

    const ran = await new Promise<Outcome | undefined>((resolve) =>
      lanes.pools.occupy(
        (lane) =>
          new Promise((leaveLane) => {
            const running = lanes.run(data.order, {
              lane,
              published,
              signal: controller.signal,
              mayStart: () => !cancelled.aborted,
              emit: (event) => this.record(event),
              beforeCommit: () => this.untilLocked(() => cancelled.aborted),
              onLeaveLane: () => {
                leaveLane();
                if (this.progress.hasLeftLane) return;
                this.progress.hasLeftLane = true;
                void this.reportProgress();
              },
            });
            resolve(running.finally(leaveLane));
          }),
        { onCpu: data.order.onCpu },
      ),
    );
    const outcome = ran ?? { status: 'interrupted', kind: kind() };
    log.info(`${titleOfJob(data.jobId)}, ${labelOf(data.order)}: ${outcome.status}`);
    return outcome;
  }

  private record(event: VariantEvent): void {
    const { stages, warnings } = this.progress;
    if (event.type === 'warning') return void warnings.push(event.text);
    if (event.type === 'text') {
      this.relayText(event.text);
      return;
    }
    if (stages.at(-1)?.stage === event.stage) stages.pop();
    stages.push({ stage: event.stage, progress: event.progress });
  }

  /** Someone may be reading along, so a reply does not wait for the next heartbeat. */
  private relayText(piece: string): void {
    this.progress.text = (this.progress.text ?? '') + piece;
    if (Date.now() - this.relayedAt < TEXT_EVERY_MS) return;
    this.relayedAt = Date.now();
    void this.reportProgress();
  }

  /** A worker that was cut off or hung waits here, so it commits nothing unless the job's lock is still its own. */
  private async untilLocked(givesUp: () => boolean): Promise<void> {
    const { client, timeoutMs, heartbeatMs, logError } = this.parts.connection;
    while (!givesUp()) {
      if (client.status === 'ready' && (await this.job.extendLock(this.id, timeoutMs).catch(logError))) return;
      await sleep(heartbeatMs);
    }
  }
}
