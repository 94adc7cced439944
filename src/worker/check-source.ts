import type { Engines } from '../formats/index.js';
import { readSource } from '../formats/source-facts.js';
import type { HubClient } from '../hub/http/client.js';
import { openSource } from '../hub/repos/source.js';
import { commitsOf } from '../model/identity.js';
import type { SourceOrder } from '../pipeline/order.js';
import { formatOf } from '../pipeline/plan.js';
import { accept, acceptRecipes } from '../preflight/format-checks.js';
import type { Machine } from '../preflight/machine.js';

/** Has this machine's converter judge an order's source from its headers. Throws a `Refusal`. */
export async function checkSource(
  order: SourceOrder,
  parts: { hub: HubClient; engines: Engines; machine: Machine },
): Promise<void> {
  const { source } = order;
  const snapshot = await openSource(parts.hub, source);
  const found = await readSource(snapshot, commitsOf(source));
  const { facts } = await accept(found, formatOf(order), parts);
  if (order.kind === 'quantize') await acceptRecipes([order.recipe], facts, parts);
}
