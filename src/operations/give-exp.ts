import type { Grant } from '../exp/accounts.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';

/** A negative amount takes EXP away. Returns the member's new balance. */
export async function giveExp(
  { accounts }: Services,
  actor: Actor,
  grant: Omit<Grant, 'by' | 'ranked'>,
): Promise<number> {
  requireAdmin(actor);
  if (grant.amount === 0) throw new Refusal('invalid_amount', 'Give an amount above 0, or below 0 to take EXP away.');
  return accounts.grant({ ...grant, by: actor.id, ranked: false });
}
