import { findRepo } from '../../hub/repos/inspect.js';
import { setPrivate } from '../../hub/repos/remove.js';
import { parseReference } from '../../model/reference.js';
import type { Snapshot } from '../../model/source.js';
import { hubOrigin } from '../../preflight/origin.js';
import { type Current, currentOf } from '../../preflight/refresh.js';
import { isClosed, nameIn } from '../../publishing/homes.js';
import { type Manifest, readManifest } from '../../publishing/manifest.js';
import { formatIn, splitBranch } from '../../publishing/repo-names.js';
import { type Job, type QuantizeJob, variantsOf } from '../../store/job.js';
import { unlessRefused } from '../../support/errors.js';
import type { Services } from '../services.js';

interface Found {
  id: string;
  repo?: Snapshot;
  /** Set only for a repo of our quants, in the account that we publish to. */
  manifest?: Manifest;
  /** The latest of our jobs that published there. The command line leaves none. */
  job?: QuantizeJob;
}

export async function lookUpRepo(link: string, { hub, store, destination }: Services): Promise<Found> {
  const { id } = parseReference(link, hub.endpoint);
  const repo = await findRepo(hub, { id });
  const manifest = repo && (await readManifest(repo));
  if (!repo || !manifest) return { id };
  const jobs = (await store.jobsFor(manifest.source.id)).filter((it) => it.kind === 'quantize');
  const job = jobs.findLast((it) => reposOf(it).includes(repo.id));
  return job || nameIn(await destination(), repo.id) ? { id: repo.id, repo, manifest, job } : { id };
}

/** A model as it is now. An adapter gets the base that its quants, or else its latest job, were made with. */
export async function currentModel({ hub, store }: Services, link: string, base?: string): Promise<Current> {
  const jobs = await store.jobsFor(parseReference(link, hub.endpoint).id);
  const known = base ?? jobs.findLast(({ source }) => !source.hasOtherBase)?.source.base?.id;
  return currentOf(await hubOrigin({ hub, allowPrivate: true }, link, known));
}

/** The model that a repo follows, unless it is gone or the repo follows none. */
export async function modelOf({ manifest }: Found, services: Services): Promise<Current | undefined> {
  if (!manifest || manifest.source.local || manifest.source.pinned) return undefined;
  return currentModel(services, manifest.source.id, manifest.source.base?.id).catch(unlessRefused);
}

/** The other quants' cards then drop its rows, or list them again. */
export async function setVisibility(found: Found, isPrivate: boolean, services: Services): Promise<void> {
  const { id, job } = found;
  await setPrivate(services.hub, id, isPrivate);
  const format = formatIn(id);
  // The model as it is now comes first, as a job may be older than the cards.
  const source =
    (await (await modelOf(found, services))?.sourceIn(format)) ??
    (job && { ...job.source, private: isClosed(job.source), unlisted: undefined });
  if (source)
    await services.siblings.refresh(await services.destination(), { source, recipe: { format } }, { repo: id });
}

export function reposOf(job: Job): string[] {
  return variantsOf(job).flatMap(({ result }) => (result ? [splitBranch(result.repo).repo] : []));
}
