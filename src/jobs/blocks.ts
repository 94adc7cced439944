import type { Source } from '../model/source.js';
import { isNumbered } from '../store/job.js';
import type { Block, QueueState } from '../store/schemas.js';
import { Refusal } from '../support/errors.js';
import { inOrder } from './queue-order.js';
import { cancel } from './transitions.js';

interface Asked {
  memberId: string;
  /** Missing before the model has been looked up. */
  source?: Pick<Source, 'id' | 'base'>;
  errands?: readonly { quant: { id: string } }[];
}

export type Target = Pick<Block, 'kind' | 'id'>;

export function refuseBlocked({ blocks = [] }: Readonly<QueueState>, asked: Asked): void {
  const found = blocks.find((it) => covers(it, asked));
  if (!found) return;
  const what = { member: 'you from ordering jobs', model: found.id, owner: `the models of ${found.id}` }[found.kind];
  const why = found.reason === undefined ? '' : ` (${found.reason})`;
  throw new Refusal('blocked', `An admin has blocked ${what}${why}.`, { advice: 'Ask an admin if that seems wrong.' });
}

/** Also cancels and refunds the open jobs that it covers, and returns their numbers. */
export function addBlock(state: QueueState, block: Block): number[] {
  removeBlock(state, block);
  state.blocks = [...(state.blocks ?? []), block];
  const covered = inOrder(state.jobs).filter((job) => job.cancelledBy === undefined && covers(block, job));
  for (const job of covered) cancel(state, job, block.by, () => false, block.reason);
  return covered.filter(isNumbered).map(({ id }) => id);
}

/** Returns whether there was such a block. */
export function removeBlock(state: QueueState, { kind, id }: Target): boolean {
  const { blocks = [] } = state;
  state.blocks = blocks.filter((it) => it.kind !== kind || it.id !== id);
  return state.blocks.length < blocks.length;
}

function covers({ kind, id }: Target, { memberId, source, errands = [] }: Asked): boolean {
  if (kind === 'member') return id === memberId;
  const models = [source?.id, source?.base?.id, ...errands.map(({ quant }) => quant.id)].map((it = '') =>
    it.toLowerCase(),
  );
  return models.some((model) => (kind === 'model' ? model === id : model.startsWith(`${id}/`)));
}
