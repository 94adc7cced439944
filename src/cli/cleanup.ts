import type { FailureLogs } from '../jobs/failure-logs.js';
import type { JobQueue } from '../jobs/queue.js';
import type { Log } from '../support/log.js';
import { HOUR_MS, type Settings } from '../support/settings.js';
import type { Core } from './core.js';

const EVERY_MS = HOUR_MS / 4;

type Chore = () => Promise<unknown>;

/** Does the chores now and then four times an hour, until the function that it gives is called. */
export function scheduleCleanup(chores: Chore[], log: Log): () => void {
  const round = (): void => {
    for (const chore of chores) chore().catch((error: unknown) => log.warn('Could not tidy up', { error }));
  };
  round();
  const timer = setInterval(round, EVERY_MS);
  return () => clearInterval(timer);
}

export function choresOfBot(core: Core, settings: Settings, queue: JobQueue, failureLogs: FailureLogs): Chore[] {
  const isInUse = (workKey: string): boolean => queue.state.jobs.some((job) => job.workKey === workKey);
  return [
    () => core.workspace.sweep(isInUse, settings.KEEP_FAILED_HOURS * HOUR_MS),
    async () => !isAdopting(queue) && (await core.cache.prune()),
    () => failureLogs.prune(),
    () => queue.archiveAnnounced(),
  ];
}

/** Nothing holds the source of a converter that outlived the last bot, until this one has taken it up. */
function isAdopting(queue: JobQueue): boolean {
  return queue
    .open()
    .some(({ id, variants }) =>
      variants.some(
        ({ status, recipe }) => status === 'running' && queue.activity.of(id, recipe.label)?.stage !== 'quantize',
      ),
    );
}
