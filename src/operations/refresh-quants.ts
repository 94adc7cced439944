import { refuseBlocked } from '../jobs/blocks.js';
import { hubOrigin } from '../preflight/origin.js';
import { currentOf, nothingPublished, planRefreshes, planRemake, remakesIn, restyle } from '../preflight/refresh.js';
import { type Refusal, keepRefusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type Venue, accessOf, requireAdmin, requireRoleAndChannel, spendHubAllowance } from './shared/rights.js';
import { queueUpkeep, surveyFor } from './shared/upkeep.js';

interface Input {
  url: string;
  base?: string;
  venue?: Venue;
  /** Leaves outdated quants as they are, whoever asks. */
  isInPlaceOnly?: boolean;
  /** The same for private ones, where members will read the answer. */
  isPublicOnly?: boolean;
}

export interface Refreshing {
  modelId: string;
  /** A stale repo needs new small files, and an outdated one new quants. */
  repos: { id: string; link: string; state: 'current' | 'stale' | 'outdated' }[];
  refreshIds: number[];
  remakeIds: number[];
  /** Why some could not be queued. */
  refusals: Refusal[];
  areCardsRight: boolean;
}

/** Anyone may have quants take on new small files. Making them again takes the machine's time, so that is for admins. */
export async function refreshQuants(
  services: Services,
  actor: Actor,
  { url, base, venue, isInPlaceOnly, isPublicOnly }: Input,
): Promise<Refreshing> {
  const { queue, siblings } = services;
  spendHubAllowance(services, actor);
  requireRoleAndChannel(services, actor, venue);
  refuseBlocked(queue.state, { memberId: actor.id });
  const channel = await venue?.open();
  const viewer = isPublicOnly ? { ...actor, isAdmin: false } : actor;
  const current = await currentOf(await hubOrigin(accessOf(services, viewer), url, base));
  const { source, origin } = current;
  if (origin.hasOtherBase)
    requireAdmin(actor, 'Only admins can refresh an adapter against a base that it does not name.');
  refuseBlocked(queue.state, { memberId: actor.id, source });
  const [homes, destination] = [await surveyFor(services, viewer, source), await services.destination()];
  if (homes.length === 0) throw nothingPublished(source);

  const areCardsRight = await restyle(current, homes, { destination, siblings, note: queue.state.notes?.[source.id] });
  const [refreshIds, remakeIds, refusals]: [number[], number[], Refusal[]] = [[], [], []];
  const skip = (error: unknown): number[] => {
    refusals.push(keepRefusal(error));
    return [];
  };
  for (const plan of planRefreshes(source, homes, destination))
    refreshIds.push(...(await queueUpkeep(services, actor, plan, channel).catch(skip)));
  for (const list of actor.isAdmin && !isInPlaceOnly ? remakesIn(source, homes, destination) : []) {
    const queued = planRemake(current, list, services).then((plan) => queueUpkeep(services, actor, plan, channel));
    remakeIds.push(...(await queued.catch(skip)));
  }
  const repos = homes.map(({ name, stale, outdated }): Refreshing['repos'][number] => ({
    id: destination.idOf(name),
    link: destination.locate(name),
    state: outdated.length > 0 ? 'outdated' : stale.length > 0 ? 'stale' : 'current',
  }));
  return { modelId: source.id, repos, refreshIds, remakeIds, refusals, areCardsRight };
}
