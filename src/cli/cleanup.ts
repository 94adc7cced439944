import type { JobQueue } from '../jobs/queue.js';
import type { Services } from '../operations/services.js';
import { stageNamed } from '../pipeline/pipeline.js';
import { itemsOf, labelOf } from '../pipeline/plan.js';
import type { Log } from '../support/log.js';
import { HOUR_MS } from '../support/time.js';
import type { Core } from './core.js';

const EVERY_MS = HOUR_MS / 4;

type CleanupTask = () => Promise<unknown>;

/** Runs the tasks now and every 15 minutes. Returns a function that stops them. */
export function scheduleCleanup(tasks: CleanupTask[], log: Log): () => void {
  const runAll = (): void => {
    for (const task of tasks) task().catch((error: unknown) => log.warn('Could not tidy up', { error }));
  };
  runAll();
  const timer = setInterval(runAll, EVERY_MS);
  return () => clearInterval(timer);
}

export function botCleanupTasks(parts: Core & Pick<Services, 'settings' | 'queue' | 'failureLogs'>): CleanupTask[] {
  const { workspace, cache, settings, queue, failureLogs } = parts;
  const isInUse = (workKey: string): boolean => queue.state.jobs.some((job) => job.workKey === workKey);
  return [
    () => workspace.sweep(isInUse, settings.KEEP_FAILED_HOURS * HOUR_MS),
    async () => !isAdopting(queue) && (await cache.prune()),
    () => parts.quantCache.prune(),
    () => failureLogs.prune(),
    () => queue.archiveAnnounced(),
  ];
}

/** An adopted converter's source is not locked in the cache until its variant reaches a stage that works on the model. */
function isAdopting(queue: JobQueue): boolean {
  return queue
    .open()
    .some((job) =>
      itemsOf(job).some(
        (it) => it.status === 'running' && !stageNamed(queue.activity.of(job.id, labelOf(it))?.stage)?.usesEngine,
      ),
    );
}
