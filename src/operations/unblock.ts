import { type Target, removeBlock } from '../jobs/blocks.js';
import { liftTakedown } from '../jobs/takedowns.js';
import { isClosed } from '../publishing/homes.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type NamedTargets, targetsOf } from './shared/block-targets.js';
import { lookUpRepo, setVisibility } from './shared/published-repo.js';
import { requireAdmin } from './shared/rights.js';

interface Unblocked {
  targets: (Target & { wasBlocked: boolean })[];
  /** A repo that was private is public again. One that was deleted can be ordered again. */
  repo?: { id: string; isPublicAgain: boolean };
}

/** Lifts blocks, and the takedown of the repo that `quant` names. */
export async function unblock(
  services: Services,
  actor: Actor,
  input: NamedTargets & { quant?: string },
): Promise<Unblocked> {
  requireAdmin(actor);
  const named = await targetsOf(input, services);
  if (named.length === 0 && input.quant === undefined)
    throw new Refusal('invalid_option', 'Name a member, a model, an owner or a quant. /block alone lists the blocks.');
  const targets = await services.queue.change((state) =>
    named.map((it) => ({ ...it, wasBlocked: removeBlock(state, it) })),
  );
  return { targets, repo: input.quant === undefined ? undefined : await restore(input.quant, services) };
}

async function restore(link: string, services: Services): Promise<Unblocked['repo']> {
  const { queue } = services;
  const found = await lookUpRepo(link, services);
  const { id, repo, manifest, job } = found;
  // The first release's manifests do not say whether the model was private.
  const wasPrivate = job ? isClosed(job.source) : manifest?.source.private;
  const isPublicAgain = repo?.private === true && wasPrivate === false;
  if (isPublicAgain) await setVisibility(found, false, services);
  else await queue.change((state) => liftTakedown(state, id, queue.nextJobId() - 1));
  return { id, isPublicAgain };
}
