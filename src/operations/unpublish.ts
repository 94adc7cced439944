import { liftTakedown } from '../jobs/takedowns.js';
import { splitBranch } from '../publishing/repo-names.js';
import { formatIn } from '../publishing/repo-names.js';
import { isDuplicate } from '../publishing/takedowns.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { lookUpRepo, modelOf, setVisibility } from './shared/published-repo.js';
import { requireAdmin } from './shared/rights.js';
import { surveyFor } from './shared/upkeep.js';

/** Makes one of our repos private, which keeps its quants from being made again, unless it was behind or a duplicate. */
export async function unpublish(
  services: Services,
  actor: Actor,
  { quant }: { quant: string },
): Promise<{ id: string; isRetired: boolean }> {
  requireAdmin(actor);
  const { queue } = services;
  const found = await lookUpRepo(quant, services);
  const { id } = found;
  if (!found.manifest)
    throw new Refusal('not_ours', `${id} is not a repo that this bot has published to.`, { advice: 'Check the link.' });
  const source = (await modelOf(found, services))?.source;
  const homes = source ? await surveyFor(services, actor, source) : [];
  const own = homes.filter(({ repo }) => splitBranch(repo.id).repo === id);
  const isBehind =
    own.length > 0 && own.every((it) => it.isPressing && it.stale.length + it.outdated.length === it.variants.length);
  if (isBehind) await queue.change((state) => liftTakedown(state, id, queue.nextJobId() - 1));
  const isSpare =
    source && (await isDuplicate({ repo: id, format: formatIn(id) }, source, await services.destination()));
  await setVisibility(found, true, services);
  return { id, isRetired: isBehind || isSpare === true };
}
