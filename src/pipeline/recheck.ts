// A queued job may wait for days. What its admission read from the Hub is read again when it starts and when it publishes.
import type { Quant } from '../formats/quant.js';
import type { HubClient } from '../hub/http/client.js';
import { findRepo } from '../hub/repos/inspect.js';
import { type Snapshot, type SourcePart, partsOf } from '../model/source.js';
import { isClosed } from '../publishing/homes.js';
import { refuseTakenDown } from '../publishing/takedowns.js';
import { Refusal } from '../support/errors.js';
import type { Work } from './stages/stage.js';

/** Throws a `Refusal` if the order would no longer be admitted. */
export async function recheck(work: Work): Promise<void> {
  const {
    order,
    run: { published },
    parts,
  } = work;
  if (!published) return;
  const { hub } = parts;
  if ('quant' in order && order.quant.folder === undefined) await refuseWithdrawnQuant(hub, order.quant);
  if (order.kind === 'reply') return;
  const { source } = order;
  const repos = await Promise.all(partsOf<SourcePart>(source).map(({ id }) => stillOpen(hub, id, isClosed(source))));
  if (order.kind !== 'quantize') return;
  work.hasSourceMoved = repos[0]?.revision !== source.revision;
  if (!source.gated && repos.some(({ gated }) => gated)) {
    const advice = 'Order it again, and an admin will decide.';
    throw new Refusal('model_gated', 'The model has been gated since this job was ordered.', { advice });
  }
  // A variant that is made again is looked for in its own repo.
  if (!order.renewal) await refuseTakenDown(source, [order.recipe], published(), await parts.destination(order));
}

/** The bot's token may still read what has become private, and the cache may still hold what is gone. */
async function stillOpen(hub: HubClient, id: string, mayBePrivate: boolean): Promise<Snapshot> {
  const repo = await findRepo(hub, { id });
  if (repo && (mayBePrivate || !repo.private)) return repo;
  throw new Refusal('model_withdrawn', `${id} has been deleted or made private since this job was ordered.`);
}

async function refuseWithdrawnQuant(hub: HubClient, quant: Quant): Promise<void> {
  const repo = await findRepo(hub, { id: quant.id, revision: quant.branch, dir: quant.dir });
  const isWhole = quant.files.every(({ path }) => repo?.files.some((file) => file.path === path));
  if (repo && isWhole && (quant.private || !repo.private)) return;
  throw new Refusal('taken_down', `${quant.label} is no longer published, so it cannot be run.`);
}
