import type { Standstill } from '../jobs/standstill.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

/** Ends a pause or a hold. The quiet hours may still keep the queue standing. */
export async function resumeQueue(
  { queue }: Services,
  actor: Actor,
): Promise<{ wasPaused: boolean; standstill: Standstill | undefined }> {
  requireAdmin(actor);
  return { wasPaused: await queue.setPause(null), standstill: queue.standstill() };
}
