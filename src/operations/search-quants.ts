import { measuredOf } from '../formats/measurement.js';
import type { Shelf } from '../publishing/destinations/shelf.js';
import type { FoundRepo } from '../store/publications.js';
import { type Page, pageOf } from '../support/page.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { spendHubAllowance } from './shared/rights.js';

const PAGE_SIZE = 6;

interface Listing {
  modelId: string;
  repo: string;
  link: string;
  isPrivate: boolean;
  variants: { label: string; bytes: number; kl: number | undefined }[];
}

export interface Search {
  query?: string;
  format?: string;
  page: number;
}

/** The repos that this server has published to, the latest first. A page shows them as they are on the Hub now. */
export async function searchQuants(
  services: Services,
  actor: Actor,
  { query = '', format, ...input }: Search,
): Promise<{ listings: Listing[]; page: Page }> {
  const words = query
    .replace(/\S*(huggingface|hf)\.co\//gi, '')
    .toLowerCase()
    .split(/\s+/)
    .filter(Boolean);
  const found = services.store
    .findRepos(words)
    .filter((it) => it.format === (format ?? it.format) && (actor.isAdmin || !it.isClosed));
  const page = pageOf(input.page, found.length, PAGE_SIZE);
  const shown = found.slice(page.start, page.start + page.size);
  spendHubAllowance(services, actor, { repos: shown.length });
  const listings = await Promise.all(shown.map((it) => look(services.shelf, it)));
  return { listings: listings.flat().filter(({ isPrivate }) => actor.isAdmin || !isPrivate), page };
}

async function look(shelf: Shelf, { modelId, repo }: FoundRepo): Promise<Listing[]> {
  const found = await shelf(repo);
  if (!found) return [];
  const variants = found.variants.map((it) => ({ label: it.recipe.label, bytes: it.bytes, kl: measuredOf(it)?.kl }));
  return [{ modelId, repo, link: found.link, isPrivate: found.snapshot.private, variants }];
}
