import { findRepo } from '../../hub/repos/inspect.js';
import { setPrivate } from '../../hub/repos/remove.js';
import { parseReference } from '../../model/reference.js';
import type { Snapshot } from '../../model/source.js';
import { readManifest } from '../../publishing/manifest.js';
import { splitBranch } from '../../publishing/repo-names.js';
import { type Job, type QuantizeJob, variantsOf } from '../../store/job.js';
import type { Services } from '../services.js';

/** A repo, and the latest of our jobs that published there. */
export async function lookUpRepo(
  link: string,
  { hub, store }: Services,
): Promise<{ id: string; repo?: Snapshot; job?: QuantizeJob }> {
  const { id } = parseReference(link, hub.endpoint);
  const repo = await findRepo(hub, { id });
  const manifest = repo && (await readManifest(repo));
  if (!repo || !manifest) return { id };
  const jobs = (await store.jobsFor(manifest.source.id)).filter((it) => it.kind === 'quantize');
  return { id: repo.id, repo, job: jobs.findLast((it) => reposOf(it).includes(repo.id)) };
}

/** The other quants' cards then drop its rows, or list them again. */
export async function setVisibility(
  id: string,
  job: QuantizeJob,
  isPrivate: boolean,
  services: Services,
): Promise<void> {
  await setPrivate(services.hub, id, isPrivate);
  const destination = await services.destination();
  for (const { recipe } of job.variants.slice(0, 1))
    await services.siblings.refresh(destination, { ...job, recipe }, { repo: id });
}

export function reposOf(job: Job): string[] {
  return variantsOf(job).flatMap(({ result }) => (result ? [splitBranch(result.repo).repo] : []));
}
