import { itemsOf, labelOf } from '../pipeline/plan.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

export async function showFailureLog(
  services: Services,
  actor: Actor,
  { jobId, label }: { jobId: number; label: string },
): Promise<string> {
  requireAdmin(actor);
  const [job] = await services.store.readJobs([jobId]);
  // The label becomes part of a path, so it must be the job's own.
  const log =
    job && itemsOf(job).some((it) => labelOf(it) === label) ? await services.failureLogs.read(jobId, label) : undefined;
  if (!log) throw new Refusal('no_such_log', 'There is no such log. Only a failed engine leaves one, for 30 days.');
  return log.data.toString();
}
