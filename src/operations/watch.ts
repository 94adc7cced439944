import { DEFAULT_BITRATE, recipesFor } from '../formats/request.js';
import { setupIn } from '../formats/run/setup.js';
import { parseSize } from '../formats/sizes.js';
import type { HubClient } from '../hub/http/client.js';
import { findRepo } from '../hub/repos/inspect.js';
import { type Listed, listModel, listModelsOf } from '../hub/repos/search.js';
import { checkSetup } from '../preflight/fit.js';
import { contentOf } from '../preflight/origin.js';
import { type Request, tagOf } from '../preflight/preflight.js';
import { type Watch, isSameTarget } from '../store/watches.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type Venue, checkRequest, requireAdmin } from './shared/rights.js';
import { formatsFor } from './shared/submit.js';
import { type NamedWatch, watchTargetOf } from './shared/watch-target.js';

/** An account with more models than this mirrors other people's. */
const MAX_MODELS = 5000;

interface Input extends NamedWatch, Pick<Watch, 'maxBillions' | 'pattern'> {
  request: Partial<Request>;
  venue?: Venue;
}

/** Starts a watch, or gives one new options. With no target, it only lists the watches. */
export async function watch(
  services: Services,
  actor: Actor,
  { request, venue, maxBillions, pattern, ...named }: Input,
): Promise<{ added?: Watch; watches: readonly Watch[] }> {
  requireAdmin(actor);
  const { hub, store } = services;
  const target = watchTargetOf(named, hub.endpoint);
  const options = Object.entries(request).filter((it): it is [string, Watch['request'][string]] => it[1] !== undefined);
  if (!target) {
    if (options.length === 0 && maxBillions === undefined && pattern === undefined)
      return { watches: store.watches.all };
    throw new Refusal('invalid_option', 'Name an owner or a url to watch. /watch alone lists the watches.');
  }

  // A mistake is refused now, and not when the first model appears.
  checkRequest(actor, request);
  const { format } = await formatsFor(request, services);
  recipesFor({ ...request, format, bpw: request.bpw ?? DEFAULT_BITRATE });
  tagOf(request.category);
  checkSetup(setupIn(request) ?? {}, format);
  if (request.size !== undefined) parseSize(request.size);

  const channel = await venue?.open();
  const repo = target.kind === 'model' ? await findRepo(hub, target) : undefined;
  // A private model counts as new on the day that it is released.
  const present = (await listWatched(hub, target)).filter((it) => !it.private || target.kind === 'model');
  const added: Watch = {
    ...{ ...target, by: actor.id, channel, createdAt: Date.now(), request: Object.fromEntries(options) },
    ...{ maxBillions, pattern, fingerprint: repo && contentOf(repo), pending: {} },
    seen: Object.fromEntries(present.map(({ name, sha }) => [name, sha])),
  };
  await store.watches.update((watches) => {
    const earlier = watches.find((it) => isSameTarget(it, target));
    // What was on its way to being ordered still is.
    const settled = Object.entries(added.seen).filter(([id]) => !earlier?.pending[id]);
    const kept = earlier && {
      seen: { ...Object.fromEntries(settled), ...earlier.seen },
      pending: earlier.pending,
      fingerprint: earlier.fingerprint,
    };
    return [...watches.filter((it) => it !== earlier), { ...added, ...kept }];
  });
  return { added, watches: store.watches.all };
}

/** The models that a watch covers, as they are now. */
export function listWatched(
  hub: HubClient,
  { kind, id }: Pick<Watch, 'kind' | 'id'>,
  signal?: AbortSignal,
): Promise<Listed[]> {
  return kind === 'owner' ? listModelsOf(hub, id, MAX_MODELS, signal) : listModel(hub, id, signal);
}
