import { parseReference } from '../model/reference.js';
import { splitBranch } from '../publishing/repo-names.js';
import { Refusal, unlessRefused } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { currentModel, lookUpRepo, setVisibility } from './shared/published-repo.js';
import { requireAdmin } from './shared/rights.js';
import { surveyFor } from './shared/upkeep.js';

/** Makes public what an admin published in private: one repo, or all of a model's. */
export async function makePublic(services: Services, actor: Actor, { quant }: { quant: string }): Promise<string[]> {
  requireAdmin(actor);
  const { id: named } = parseReference(quant, services.hub.endpoint);
  const model = await currentModel(services, named).catch(unlessRefused);
  const homes = model ? await surveyFor(services, actor, model.source) : [];
  const ofModel = homes.map(({ repo }) => splitBranch(repo.id).repo);
  const opened = [];
  for (const link of new Set(ofModel.length > 0 ? ofModel : [named])) {
    const found = await lookUpRepo(link, services);
    if (!found.repo?.private || !found.manifest?.source.unlisted) continue;
    await setVisibility(found, false, services);
    opened.push(found.id);
  }
  if (opened.length > 0) return opened;
  throw new Refusal('not_unlisted', `${named} has no quants that wait to be made public.`, {
    advice: "Check the link. /unblock lifts a takedown, and a private model's quants stay private.",
  });
}
