// What a watch does about a model whose upload has settled.
import { findRepo } from '../hub/repos/inspect.js';
import { HOLDS_QUANTS } from '../model/derived-models.js';
import type { Actor } from '../operations/actor.js';
import { orderQuants } from '../operations/order-quants.js';
import { refreshQuants } from '../operations/refresh-quants.js';
import type { Services } from '../operations/services.js';
import type { Venue } from '../operations/shared/rights.js';
import { contentOf } from '../preflight/origin.js';
import type { Watch } from '../store/watches.js';
import { type Problem, Refusal, hasCode, toProblem } from '../support/errors.js';

/** The author may still be uploading, or the repo holds someone's quants. Neither is news to the admins. */
const UNREMARKABLE = ['missing_shards', 'no_weights', 'no_config', 'no_tokenizer', 'model_not_found', ...HOLDS_QUANTS];
/** These are the machine's, and may pass without a new commit. */
const PASSING = /^(engine_unavailable|not_enough_disk|model_gated|stopping|token_.*)$/;

/** `next` says when to come back to the model. A problem is for the admins. */
export interface Verdict {
  next: 'never' | 'next round' | 'next commit';
  problem?: Problem;
}

export async function actOn(services: Services, watch: Watch, id: string, isNew: boolean): Promise<Verdict> {
  // Quants that are on their way could land after the refresh, and stay behind.
  if (!isNew && services.queue.open().some((job) => 'variants' in job && job.source.id === id))
    return { next: 'next round' };
  const { MAX_PARAMETERS_BILLIONS: limit } = services.settings;
  const { maxBillions = Infinity } = watch;
  try {
    // Someone else may have ordered a new model that the watch has left out so far.
    const wasPublished = await refresh(services, watch, id);
    if (isNew || (!wasPublished && (await hasNewFiles(services, watch)))) {
      const settings = { ...services.settings, MAX_PARAMETERS_BILLIONS: Math.min(limit || Infinity, maxBillions) };
      const input = { url: id, request: watch.request, venue: venueOf(watch) };
      await orderQuants({ ...services, settings }, actorOf(watch), input);
    }
    return { next: 'never' };
  } catch (error) {
    const problem = toProblem(error);
    const isOutsideWatch = problem.code === 'too_many_parameters' && maxBillions <= (limit || Infinity);
    if (isOutsideWatch || UNREMARKABLE.includes(problem.code)) return { next: 'next commit' };
    if (problem instanceof Refusal) return { next: PASSING.test(problem.code) ? 'next round' : 'next commit', problem };
    return { next: problem.code === 'internal' ? 'next commit' : 'next round', problem };
  }
}

/** Gives whether the model has any quants. Most have none, which takes two requests to learn. */
async function refresh(services: Services, watch: Watch, id: string): Promise<boolean> {
  const destination = await services.destination();
  const isKnown = (await services.store.jobsFor(id)).length > 0;
  if (!isKnown && (await destination.gather({ id, private: false }, [])).length === 0) return false;
  try {
    const [refusal] = (await refreshQuants(services, actorOf(watch), { url: id, venue: venueOf(watch) })).refusals;
    if (refusal) throw refusal;
    return true;
  } catch (error) {
    if (hasCode(error, 'nothing_published')) return false;
    throw error;
  }
}

/** A model that is watched by itself is wanted, so a new version of it is ordered even if no earlier one was. */
async function hasNewFiles({ hub }: Services, watch: Watch): Promise<boolean> {
  const repo = watch.kind === 'model' ? await findRepo(hub, { id: watch.id }) : undefined;
  return repo !== undefined && contentOf(repo) !== watch.fingerprint;
}

function actorOf({ by }: Watch): Actor {
  return { id: by, isAdmin: true, isWatch: true, roleIds: [] };
}

export function venueOf({ channel }: Pick<Watch, 'channel'>): Venue | undefined {
  return channel && { channelIds: [channel.id], open: () => Promise.resolve(channel) };
}
