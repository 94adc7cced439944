import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { lookUpRepo, setVisibility } from './shared/published-repo.js';
import { requireAdmin } from './shared/rights.js';

/** Makes one of our repos private, which keeps its quants from being made again. */
export async function unpublish(
  services: Services,
  actor: Actor,
  { quant }: { quant: string },
): Promise<{ id: string }> {
  requireAdmin(actor);
  const { id, job } = await lookUpRepo(quant, services);
  if (!job)
    throw new Refusal('not_ours', `${id} is not a repo that this bot has published to.`, { advice: 'Check the link.' });
  await setVisibility(id, job, true, services);
  return { id };
}
