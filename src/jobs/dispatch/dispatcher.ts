import type { Order, Outcome, VariantEvent } from '../../pipeline/order.js';
import { labelOf } from '../../pipeline/plan.js';
import type { Published } from '../../publishing/takedowns.js';
import type { Item, JobId } from '../../store/job.js';

export interface Assignment extends Pick<Item, 'ramBytes' | 'gpuBytes' | 'failedOn' | 'worker' | 'attempt'> {
  jobId: JobId;
  /** The lane that the job ran on before, whose GPUs an adopted converter is still using. */
  lane: number | undefined;
  order: Order;
  /** Its job gives up its lane between two variants, if another is waiting. */
  yields?: boolean;
  /** How to interrupt its run. It stays listed until that reports back, since it may yet publish. */
  stop?: 'cancel' | 'shutdown';
}

/** Gets variants run. It decides nothing: the queue tells it what should be running, again after every change. */
export interface Dispatcher {
  /** Whether its runs go on while the bot is down. */
  readonly outlivesBot?: boolean;
  /** Everything that may run now, best first, and the runs that must stop. */
  sync(assignments: readonly Assignment[]): void;
  /** Lets go of a finished job's source and work folders. Workers do that by themselves. */
  close?(workKey: string, options: { keep: boolean }): void;
  /** Interrupts every run in this process, and resolves when each has reported back. */
  stop(kind: 'shutdown' | 'detach'): Promise<void>;
}

/** How a dispatcher reports back. */
export interface RunListener {
  /** Resolves to whether the run may go ahead. */
  starting(assignment: Assignment, lane: number): Promise<boolean>;
  /** What has been published of its source by now. */
  published(assignment: Assignment): Published[];
  event(assignment: Assignment, event: VariantEvent): void;
  ended(assignment: Assignment, outcome: Outcome): Promise<void>;
}

export function assignmentKey({ jobId, order }: Assignment): string {
  return keyOf(jobId, labelOf(order));
}

export function keyOf(jobId: JobId, label: string): string {
  return `${jobId}/${label}`;
}
