import type { Equipment, Heartbeat } from '../../jobs/dispatch/redis/messages.js';
import { itemsOf, labelOf } from '../../pipeline/plan.js';
import type { JobId } from '../../store/job.js';
import { textForMembers, textForOperators } from '../../support/errors.js';
import type { Services } from '../services.js';

export interface FleetSummary {
  isReachable: boolean;
  /** The jobs that no worker that is up could run. */
  stranded: JobId[];
  workers: WorkerSummary[];
}

export interface WorkerSummary extends Pick<Heartbeat, 'name' | 'isStopping'> {
  formats: string[];
  making: { jobId: JobId; label: string }[];
  suspensions: { format: string; reason: string }[];
  equipment?: Equipment;
}

/** Nothing without workers. Only `detailed` gives their equipment and the operator's advice. */
export function fleetSummaryOf({ fleet, queue }: Services, { detailed = false } = {}): FleetSummary | undefined {
  if (!fleet) return undefined;
  const jobs = queue.open();
  const textOf = detailed ? textForOperators : textForMembers;
  const workers = fleet.workers.map((worker) => ({
    name: worker.name,
    isStopping: worker.isStopping,
    formats: worker.engines.map(({ format }) => format),
    making: jobs.flatMap((job) =>
      itemsOf(job).flatMap((it) =>
        it.attempt?.session === worker.session ? [{ jobId: job.id, label: labelOf(it) }] : [],
      ),
    ),
    suspensions: fleet.suspensionsOf(worker).map(({ format, reason }) => ({ format, reason: textOf(reason) })),
    equipment: detailed ? worker : undefined,
  }));
  return {
    isReachable: fleet.isReachable,
    stranded: jobs.filter((job) => fleet.isStranded(job)).map(({ id }) => id),
    workers: workers.sort((a, b) => a.name.localeCompare(b.name)),
  };
}
