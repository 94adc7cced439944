import { type Job, Queue, QueueEvents, Worker } from 'bullmq';
import { titleOf } from '../../../formats/index.js';
import { subjectOf } from '../../../pipeline/order.js';
import { formatOf, labelOf } from '../../../pipeline/plan.js';
import { titleOfJob } from '../../../store/job.js';
import type { Assignment } from '../dispatcher.js';
import { type Connection, QUEUE_NAME } from './connection.js';
import { runProgressSchema } from './messages.js';

const KEEP_FINISHED = { age: 7 * 24 * 3600, count: 500 };

export function bullIdOf({ jobId, order }: Assignment): string {
  return `${jobId}-${labelOf(order)}-${order.workKey}`;
}

/** The bot's side of the BullMQ queue, in which each variant is one job. */
export class VariantQueue {
  private readonly queue: Queue;
  private readonly events: QueueEvents;
  /** Processes nothing. It locks jobs on behalf of the workers, and runs BullMQ's check for stalled jobs. */
  private readonly locker: Worker;

  /** `onChange` is called when a job ends, stalls or leaves its lane. */
  constructor({ bullOptions, client, logError }: Connection, onChange: () => void) {
    const defaultJobOptions = { removeOnComplete: KEEP_FINISHED, removeOnFail: KEEP_FINISHED, stackTraceLimit: 1 };
    this.queue = new Queue(QUEUE_NAME, { ...bullOptions, defaultJobOptions }).on('error', logError);
    this.locker = new Worker(QUEUE_NAME, null, { ...bullOptions, name: 'bot' }).on('error', logError);
    this.locker.startStalledCheckTimer().catch(logError);
    const blockingTimeout = Math.floor((client.options.socketTimeout ?? 0) / 2);
    this.events = new QueueEvents(QUEUE_NAME, { ...bullOptions, blockingTimeout }).on('error', logError);
    this.events.on('completed', onChange).on('failed', onChange).on('stalled', onChange);
    this.events.on('progress', ({ data }) => {
      const { hasLeftLane, text } = runProgressSchema.safeParse(data).data ?? {};
      if (hasLeftLane || text !== undefined) onChange();
    });
  }

  /** The state is read first, so that a job that is no longer active comes with its result. */
  async read(assignment: Assignment): Promise<{ isActive: boolean; job: Job | undefined }> {
    const id = bullIdOf(assignment);
    const [state, job] = await Promise.all([this.queue.getJobState(id), this.queue.getJob(id)]);
    return { isActive: state === 'active', job };
  }

  /** Gives the open variants that no worker has their priorities, in this order, and removes cancelled ones. */
  async arrange(open: readonly Assignment[]): Promise<void> {
    const queued = await this.queue.getRanges(['waiting', 'prioritized'], 0, -1, true);
    const openIds = new Set(open.map(bullIdOf));
    await Promise.all(queued.filter((id) => !openIds.has(id)).map((id) => this.queue.remove(id)));
    const waiting = open.filter(({ attempt }) => !attempt);
    const waitingIds = new Set(waiting.map(bullIdOf));
    if (queued.filter((id) => waitingIds.has(id)).join() === [...waitingIds].join()) return;
    await Promise.all(waiting.map((assignment, place) => this.enqueue(assignment, { priority: place + 1 })));
  }

  /** Makes the job active, and locks it with `token`. BullMQ takes only the first job, so this one is moved there. */
  async activate(assignment: Assignment, token: string): Promise<Job | undefined> {
    const job = await this.enqueue(assignment, { priority: 0, lifo: true });
    const takenId: unknown = (await this.locker.getBackend().moveToActive(token, assignment.worker))[1];
    if (takenId === job.id) return job;
    // A job that stalled at this very moment has come first. The caller tries again.
    if (typeof takenId === 'string') await (await this.queue.getJob(takenId))?.moveToWait(token);
    return undefined;
  }

  async close(): Promise<void> {
    await Promise.all([this.queue.close(), this.events.close(), this.locker.close(true)]);
  }

  private async enqueue(assignment: Assignment, place: { priority: number; lifo?: boolean }): Promise<Job> {
    const { jobId, order } = assignment;
    const job = await this.queue.getJob(bullIdOf(assignment));
    const name = `${titleOfJob(jobId)}: ${subjectOf(order).id}, ${titleOf(formatOf(order))} ${labelOf(order)}`;
    if (!job) return this.queue.add(name, { jobId, order }, { jobId: bullIdOf(assignment), ...place });
    if (job.finishedOn) await job.retry(job.returnvalue ? 'completed' : 'failed');
    // An order's need for disk shrinks as the job's other variants are published.
    await Promise.all([job.updateData({ jobId, order }), job.changePriority(place)]);
    return job;
  }
}
