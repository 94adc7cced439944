import type { CacheEntry, Removal } from '../hub/download/cache.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

/** Lists the bot's own cache, after `prune` has applied its limits or `clear` has removed all that is not in use. */
export async function manageCache(
  { cache, fleet }: Services,
  actor: Actor,
  { action }: { action: 'status' | 'prune' | 'clear' },
): Promise<{ removal?: Removal; entries: CacheEntry[]; hasWorkers: boolean }> {
  requireAdmin(actor);
  const removal = action === 'status' ? undefined : await cache[action]();
  return { removal, entries: await cache.entries(), hasWorkers: fleet !== undefined };
}
