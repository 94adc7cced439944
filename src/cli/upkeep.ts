import { stopSupervised } from '../engines/supervise.js';
import type { FailureLogs } from '../jobs/failure-logs.js';
import type { JobQueue } from '../jobs/queue.js';
import type { JobRunner } from '../jobs/runner.js';
import type { Order } from '../pipeline/order.js';
import type { Settings } from '../support/settings.js';
import { type Core, HOUR_MS } from './core.js';

interface Parts extends Core {
  settings: Settings;
  queue: JobQueue;
  runner: JobRunner;
  failureLogs: FailureLogs;
}

/** Removes what has expired. It never rejects, as the next round tries again. */
export async function keepHouse({ settings, queue, workspace, cache, failureLogs, log }: Parts): Promise<void> {
  const isInUse = (workKey: string): boolean => queue.state.jobs.some((job) => job.workKey === workKey);
  const chores = [
    workspace.sweep(isInUse, settings.KEEP_FAILED_HOURS * HOUR_MS),
    // Nothing holds the source of a converter that is yet to be adopted.
    unwatched(queue).length === 0 ? cache.prune() : Promise.resolve(),
    failureLogs.prune(),
    queue.archiveAnnounced(),
  ];
  await Promise.all(chores).catch((error: unknown) => log.warn('Could not tidy up', { error }));
}

export async function stopJobs({ settings, queue, runner, workspace }: Parts): Promise<void> {
  if (settings.LEAVE_ENGINES_RUNNING) return runner.stop('detach');
  const folders = unwatched(queue).map((order) => workspace.rootOf(order));
  await Promise.all([
    runner.stop('shutdown'),
    ...folders.map((it) => stopSupervised(it, settings.PROCESS_KILL_GRACE_MS)),
  ]);
}

/** Variants whose converter may have outlived the last bot, and which this one is not watching. */
function unwatched(queue: JobQueue): Pick<Order, 'workKey' | 'recipe'>[] {
  return queue
    .open()
    .flatMap(({ id, workKey, variants }) =>
      variants
        .filter(
          ({ status, recipe }) => status === 'running' && queue.activity.of(id, recipe.label)?.stage !== 'quantize',
        )
        .map(({ recipe }) => ({ workKey, recipe })),
    );
}
