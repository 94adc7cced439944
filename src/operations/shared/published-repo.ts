import { findRepo } from '../../hub/repos/inspect.js';
import { setPrivate } from '../../hub/repos/remove.js';
import { parseReference } from '../../model/reference.js';
import type { Snapshot } from '../../model/source.js';
import { hubOrigin } from '../../preflight/origin.js';
import { currentOf } from '../../preflight/refresh.js';
import { isClosed } from '../../publishing/homes.js';
import { unlessRefused } from '../../support/errors.js';
import { type Manifest, readManifest } from '../../publishing/manifest.js';
import { splitBranch } from '../../publishing/repo-names.js';
import { type Job, type QuantizeJob, variantsOf } from '../../store/job.js';
import type { Services } from '../services.js';

interface Found {
  id: string;
  repo?: Snapshot;
  manifest?: Manifest;
  /** The latest of our jobs that published there. */
  job?: QuantizeJob;
}

export async function lookUpRepo(link: string, { hub, store }: Services): Promise<Found> {
  const { id } = parseReference(link, hub.endpoint);
  const repo = await findRepo(hub, { id });
  const manifest = repo && (await readManifest(repo));
  if (!repo || !manifest) return { id };
  const jobs = (await store.jobsFor(manifest.source.id)).filter((it) => it.kind === 'quantize');
  return { id: repo.id, repo, manifest, job: jobs.findLast((it) => reposOf(it).includes(repo.id)) };
}

/** The other quants' cards then drop its rows, or list them again. */
export async function setVisibility({ id, job }: Found, isPrivate: boolean, services: Services): Promise<void> {
  await setPrivate(services.hub, id, isPrivate);
  if (!job) return;
  const destination = await services.destination();
  // The model as it is now, as the job may be older than the cards.
  const current = await hubOrigin({ hub: services.hub, allowPrivate: true }, job.source.id, job.source.base?.id)
    .then(currentOf)
    .catch(unlessRefused);
  for (const { recipe } of job.variants.slice(0, 1)) {
    const listed = { ...job.source, private: isClosed(job.source), unlisted: undefined };
    const source = (!job.source.pinned && (await current?.sourceIn(recipe.format))) || listed;
    await services.siblings.refresh(destination, { source, recipe }, { repo: id });
  }
}

export function reposOf(job: Job): string[] {
  return variantsOf(job).flatMap(({ result }) => (result ? [splitBranch(result.repo).repo] : []));
}
