import { type Target, addBlock } from '../jobs/blocks.js';
import type { Block } from '../store/schemas.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type NamedTargets, targetsOf } from './shared/block-targets.js';
import { requireAdmin } from './shared/rights.js';

/** Also cancels and refunds the open jobs that the new blocks cover. With no target, it only lists the blocks. */
export async function block(
  services: Services,
  actor: Actor,
  input: NamedTargets & { reason?: string },
): Promise<{ added: Target[]; cancelled: number[]; blocks: readonly Block[] }> {
  requireAdmin(actor);
  const { queue } = services;
  const added = await targetsOf(input, services);
  const terms = { by: actor.id, reason: input.reason?.trim() || undefined, at: Date.now() };
  const cancelled =
    added.length === 0
      ? []
      : await queue.change((state) => added.flatMap((it) => addBlock(state, { ...it, ...terms })));
  return { added, cancelled, blocks: queue.state.blocks ?? [] };
}
