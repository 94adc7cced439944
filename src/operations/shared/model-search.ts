import type { HubClient } from '../../hub/http/client.js';
import { searchModels } from '../../hub/repos/search.js';
import { RateLimiter } from './rate-limiter.js';

/** Autocomplete cannot be deferred, and Discord waits three seconds. */
const DEADLINE_MS = 2000;
const KEEP_MS = 10 * 60_000;
const MAX_QUERIES = 500;
/** Each keystroke searches, using up the Hub's rate limit (about 200 a minute), which jobs need too. */
const PER_MINUTE = { member: 25, server: 60 };

/** Suggests model ids for autocomplete. After an error or a timeout it suggests none. */
export class ModelSearch {
  private readonly cache = new Map<string, { ids: Promise<string[]>; at: number }>();
  private readonly perMember = new RateLimiter(PER_MINUTE.member);
  private readonly perServer = new RateLimiter(PER_MINUTE.server);

  constructor(private readonly hub: HubClient) {}

  async find(typed: string, memberId: string): Promise<string[]> {
    const query = typed.trim().toLowerCase();
    // A link needs no search, and a suggestion in its place would lose its revision.
    if (!/^[\w. -]*\/?[\w. -]*$/.test(query) || /^(hf|huggingface)\.co\//.test(query)) return [];
    const cached = this.cache.get(query);
    try {
      return await (cached && Date.now() - cached.at < KEEP_MS ? cached.ids : this.search(query, memberId));
    } catch {
      this.cache.delete(query);
      return [];
    }
  }

  private search(query: string, memberId: string): Promise<string[]> {
    this.perMember.spend(memberId);
    this.perServer.spend('');
    const ids = searchModels(this.hub, query, DEADLINE_MS);
    this.cache.delete(query);
    this.cache.set(query, { ids, at: Date.now() });
    const [oldest = ''] = this.cache.keys();
    if (this.cache.size > MAX_QUERIES) this.cache.delete(oldest);
    return ids;
  }
}
