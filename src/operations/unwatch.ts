import { type Watch, isSameTarget } from '../store/watches.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { requireAdmin } from './shared/rights.js';
import { type NamedWatch, watchTargetOf } from './shared/watch-target.js';

/** The jobs that the watch has ordered stay in the queue. */
export async function unwatch({ store, hub }: Services, actor: Actor, named: NamedWatch): Promise<Watch> {
  requireAdmin(actor);
  const target = watchTargetOf(named, hub.endpoint);
  const found = target && store.watches.all.find((it) => isSameTarget(it, target));
  if (!found) {
    const summary = target ? `There is no watch on ${target.id}.` : 'Name the owner or the url of a watch.';
    throw new Refusal('no_such_watch', summary, { advice: '/watch alone lists them.' });
  }
  await store.watches.update((watches) => watches.filter((it) => !isSameTarget(it, found)));
  return found;
}
