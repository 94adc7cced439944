import { liftTakedown } from '../jobs/takedowns.js';
import { hubOrigin } from '../preflight/origin.js';
import { currentOf } from '../preflight/refresh.js';
import { splitBranch } from '../publishing/repo-names.js';
import { Refusal, unlessRefused } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { lookUpRepo, setVisibility } from './shared/published-repo.js';
import { accessOf, requireAdmin } from './shared/rights.js';
import { surveyFor } from './shared/upkeep.js';

/** Makes one of our repos private, which keeps its quants from being made again, unless they are of an earlier version. */
export async function unpublish(
  services: Services,
  actor: Actor,
  { quant }: { quant: string },
): Promise<{ id: string; isRetired: boolean }> {
  requireAdmin(actor);
  const found = await lookUpRepo(quant, services);
  const { id, job } = found;
  if (!job)
    throw new Refusal('not_ours', `${id} is not a repo that this bot has published to.`, { advice: 'Check the link.' });
  const current = await hubOrigin(accessOf(services, actor), job.source.id).then(currentOf).catch(unlessRefused);
  const homes = current ? await surveyFor(services, actor, current.source) : [];
  const own = homes.filter(({ repo }) => splitBranch(repo.id).repo === id);
  const isBehind =
    own.length > 0 && own.every((it) => it.isPressing && it.stale.length + it.outdated.length === it.variants.length);
  if (isBehind) await services.queue.change((state) => liftTakedown(state, id, services.queue.nextJobId() - 1));
  await setVisibility(found, true, services);
  const isGuarded = services.queue.publishedOf(job.source).some(({ repo }) => splitBranch(repo).repo === id);
  return { id, isRetired: !isGuarded };
}
