import { measuredOf } from '../formats/measurement.js';
import { findRepo } from '../hub/repos/inspect.js';
import type { HubClient } from '../hub/http/client.js';
import { isWhole, readManifest } from '../publishing/manifest.js';
import { splitBranch } from '../publishing/repo-names.js';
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
  spendHubAllowance(services, actor);
  const words = query
    .replace(/\S*(huggingface|hf)\.co\//gi, '')
    .toLowerCase()
    .split(/\s+/)
    .filter(Boolean);
  const found = services.store
    .findRepos(words)
    .filter((it) => it.format === (format ?? it.format) && (actor.isAdmin || !it.isClosed));
  const page = pageOf(input.page, found.length, PAGE_SIZE);
  const listings = await Promise.all(
    found.slice(page.start, page.start + page.size).map((it) => look(services.hub, it)),
  );
  return { listings: listings.flat().filter(({ isPrivate }) => actor.isAdmin || !isPrivate), page };
}

async function look(hub: HubClient, { modelId, repo }: FoundRepo): Promise<Listing[]> {
  const { repo: id, branch } = splitBranch(repo);
  const snapshot = await findRepo(hub, { id, revision: branch });
  const whole = snapshot && (await readManifest(snapshot))?.variants.filter((it) => isWhole(it, snapshot));
  if (!snapshot || !whole?.length) return [];
  const variants = whole.map((it) => ({ label: it.recipe.label, bytes: it.bytes, kl: measuredOf(it)?.kl }));
  const link = `${hub.endpoint}/${id}${branch === undefined ? '' : `/tree/${branch}`}`;
  return [{ modelId, repo, link, isPrivate: snapshot.private, variants }];
}
