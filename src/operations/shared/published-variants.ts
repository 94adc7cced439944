import { mapParallel } from '../../hub/parallel.js';
import type { Shelf, Shelved } from '../../publishing/destinations/shelf.js';
import { REPOS_AT_ONCE } from '../../publishing/homes.js';
import type { ManifestVariant } from '../../publishing/manifest.js';
import type { FoundRepo } from '../../store/publications.js';
import type { Actor } from '../actor.js';

export interface PublishedVariant extends ManifestVariant, Pick<Shelved, 'link' | 'folder'> {
  /** Such as `owner/repo:label`. */
  id: string;
  repo: string;
  isPrivate: boolean;
  canChat: boolean;
}

/** The variants in these repos that this actor may see. Whether a repo is private is read from the Hub, where that can change. */
export async function publishedVariants(
  shelf: Shelf,
  { isAdmin }: Actor,
  repos: readonly FoundRepo[],
): Promise<PublishedVariant[]> {
  const found = await mapParallel(repos, REPOS_AT_ONCE, AbortSignal.timeout(60_000), async ({ repo }) => {
    const { snapshot, variants = [], link = '', folder } = (await shelf(repo)) ?? {};
    const isPrivate = snapshot?.private ?? false;
    if (isPrivate && !isAdmin) return [];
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
