import { mapParallel } from '../../hub/parallel.js';
import type { Shelved } from '../../publishing/destinations/shelf.js';
import { REPOS_AT_ONCE } from '../../publishing/homes.js';
import type { ManifestVariant } from '../../publishing/manifest.js';
import type { FoundRepo } from '../../store/publications.js';
import type { Actor } from '../actor.js';
import type { Services } from '../services.js';
import { spendHubAllowance } from './rights.js';

export interface PublishedVariant extends ManifestVariant, Pick<Shelved, 'link' | 'folder'> {
  /** Such as `owner/repo:label`. */
  id: string;
  repo: string;
  isPrivate: boolean;
  canChat: boolean;
}

/** The variants in these repos that this actor may see. Whether a repo is private is read from the Hub, where that can change. */
export async function publishedVariants(
  services: Services,
  actor: Actor,
  repos: readonly FoundRepo[],
): Promise<PublishedVariant[]> {
  spendHubAllowance(services, actor, { repos: repos.length });
  const found = await mapParallel(repos, REPOS_AT_ONCE, AbortSignal.timeout(60_000), async ({ repo }) => {
    const { snapshot, variants = [], link = '', folder } = (await services.shelf(repo)) ?? {};
    const isPrivate = snapshot?.private ?? false;
    if (isPrivate && !actor.isAdmin) return [];
    // Only a model that generates text has had its chat template checked.
    return variants.map((it) => ({
      ...it,
      id: `${repo}:${it.recipe.label}`,
      repo,
      link,
      folder,
      isPrivate,
      canChat: it.chat !== undefined,
    }));
  });
  return found.flat();
}
