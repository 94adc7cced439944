import { formatNamed } from '../formats/index.js';
import type { Plan } from '../pipeline/plan.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { isWhole, readManifest } from '../publishing/manifest.js';
import { takenDown } from '../publishing/placement.js';
import { splitBranch } from '../publishing/repo-names.js';
import type { QueueState } from '../store/schemas.js';
import type { Store } from '../store/store.js';

/**
 * Refuses a quant that was published once, and that the operator has since hidden or deleted. That holds for every commit
 * and profile of the model, and where types share a repo that has gone, for all of them.
 */
export async function refuseTakenDown(
  { source, variants }: Plan,
  destination: Destination,
  store: Store,
): Promise<void> {
  const wanted = variants.filter(({ result }) => !result).map(({ recipe }) => recipe);
  const prefix = destination.idOf('');
  const published = (await store.jobsFor(source.id))
    .filter((job) => job.source.private === source.private)
    .flatMap((job) =>
      job.variants.flatMap(({ recipe, result }) => (result ? [{ jobId: job.id, recipe, ...result }] : [])),
    )
    .filter(({ jobId, repo }) => repo.startsWith(prefix) && jobId > (store.state.lifted?.[keyOf(repo)] ?? 0))
    .filter(({ recipe }) => recipe.format === wanted[0]?.format);

  for (const id of new Set(published.map(({ repo }) => repo))) {
    const there = published.filter(({ repo }) => repo === id).map(({ recipe }) => recipe);
    const asked = there.filter(({ label }) => wanted.some((it) => it.label === label));
    if (asked.length === 0 && !there.some(({ format }) => formatNamed(format).sharesRepo)) continue;
    const repo = await destination.look(id.slice(prefix.length));
    if (!repo || !destination.suits(repo, source.private)) throw takenDown(id);
    const present = (await readManifest(repo))?.variants.filter((it) => isWhole(it, repo)) ?? [];
    if (asked.some(({ label }) => !present.some((it) => it.recipe.label === label))) throw takenDown(id);
  }
}

/** Forgets what the jobs up to `lastJobId` published in a repo, so that it may be made again. */
export function liftTakedown(state: QueueState, repo: string, lastJobId: number): void {
  state.lifted = { ...state.lifted, [keyOf(repo)]: lastJobId };
}

function keyOf(repo: string): string {
  return splitBranch(repo).repo.toLowerCase();
}
