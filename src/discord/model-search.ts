import type { HubClient } from '../hub/http/client.js';
import { searchModels } from '../hub/repos/search.js';
import { RateLimiter } from './rate-limiter.js';

/** Autocomplete cannot be deferred, and Discord waits three seconds. */
const DEADLINE_MS = 2000;
const KEEP_MS = 10 * 60_000;
const MAX_QUERIES = 500;
/** Every keystroke asks, and all of it comes out of the rate limit that jobs need: about 200 requests a minute. */
const PER_MINUTE = { member: 25, server: 60 };

/** Model ids for what a member has typed so far. It never fails, and is never late. */
export class ModelSearch {
  private readonly known = new Map<string, { ids: Promise<string[]>; at: number }>();
  private readonly perMember = new RateLimiter(PER_MINUTE.member);
  private readonly perServer = new RateLimiter(PER_MINUTE.server);

  constructor(private readonly hub: HubClient) {}

  async find(typed: string, memberId: string): Promise<string[]> {
    const query = typed.trim().toLowerCase();
    // A link needs no search, and a suggestion in its place would lose its revision.
    if (!/^[\w. -]*\/?[\w. -]*$/.test(query) || /^(hf|huggingface)\.co\//.test(query)) return [];
    const known = this.known.get(query);
    try {
      return await (known && Date.now() - known.at < KEEP_MS ? known.ids : this.ask(query, memberId));
    } catch {
      this.known.delete(query);
      return [];
    }
  }

  private ask(query: string, memberId: string): Promise<string[]> {
    this.perMember.spend(memberId);
    this.perServer.spend('');
    const ids = searchModels(this.hub, query, DEADLINE_MS);
    this.known.delete(query);
    this.known.set(query, { ids, at: Date.now() });
    const [oldest = ''] = this.known.keys();
    if (this.known.size > MAX_QUERIES) this.known.delete(oldest);
    return ids;
  }
}
