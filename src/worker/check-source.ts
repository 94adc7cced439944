import type { Engines } from '../formats/index.js';
import type { HubClient } from '../hub/http/client.js';
import { openRepo } from '../hub/repos/inspect.js';
import { gatherFacts, readConfig } from '../model/facts.js';
import type { Order } from '../pipeline/order.js';
import { accept, acceptRecipes } from '../preflight/format-checks.js';
import type { Machine } from '../preflight/machine.js';

/** Has this machine's converter judge an order's source from its headers. Throws a `Refusal`. */
export async function checkSource(
  { source: { id, revision }, recipe }: Order,
  parts: { hub: HubClient; engines: Engines; machine: Machine },
): Promise<void> {
  const snapshot = await openRepo(parts.hub, { id, revision });
  const found = await gatherFacts(snapshot, await readConfig(snapshot), revision);
  await acceptRecipes([recipe], (await accept(found, recipe.format, parts)).facts, parts);
}
