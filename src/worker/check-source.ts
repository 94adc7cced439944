import type { Engines } from '../formats/index.js';
import type { HubClient } from '../hub/http/client.js';
import { openRepo } from '../hub/repos/inspect.js';
import { overlay } from '../model/adapter/overlay.js';
import { gatherFacts, readConfig } from '../model/facts.js';
import { commitsOf } from '../model/identity.js';
import type { Order } from '../pipeline/order.js';
import { accept, acceptRecipes } from '../preflight/format-checks.js';
import type { Machine } from '../preflight/machine.js';

/** Has this machine's converter judge an order's source from its headers. Throws a `Refusal`. */
export async function checkSource(
  { source, recipe }: Order,
  parts: { hub: HubClient; engines: Engines; machine: Machine },
): Promise<void> {
  const own = await openRepo(parts.hub, source);
  const snapshot = source.base ? await overlay(own, await openRepo(parts.hub, source.base)) : own;
  const found = await gatherFacts(snapshot, await readConfig(snapshot), commitsOf(source));
  await acceptRecipes([recipe], (await accept(found, recipe.format, parts)).facts, parts);
}
