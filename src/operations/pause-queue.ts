import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

/** With `now`, running variants stop too. Returns whether anything changed. */
export async function pauseQueue({ queue }: Services, actor: Actor, { now }: { now?: boolean }): Promise<boolean> {
  requireAdmin(actor);
  return queue.setPause({ by: actor.id, at: Date.now(), now: now || undefined });
}
