// A fine-tune may train its head apart from its embedding, and leave a config that still says that the two are one.
import { Refusal } from '../../support/errors.js';
import { EMBEDDING_TENSOR, HEAD_TENSOR } from '../safetensors.js';
import type { SourceFacts } from '../source.js';
import { isCopyOf } from '../weights/copies.js';
import { type Mend, architectureOf, textConfigOf } from './mend.js';

/** `transformers` then uses the head, and some runtimes would go by the config. */
export const ownHead: Mend = {
  code: 'own_head',
  async apply(draft) {
    const tied = [draft.config, textConfigOf(draft)].filter((level) => level.tie_word_embeddings === true);
    if (tied.length === 0 || !(await hasOwnHead(draft, draft.values ? 'whole' : 'sample'))) return undefined;
    for (const level of tied) level.tie_word_embeddings = false;
    return 'The head differs from the embedding, so tie_word_embeddings was switched off, as transformers does.';
  },
};

/** For the families to which a runtime gives no head of their own, so that it would drop one without a word. */
export function tiedOnly(families: RegExp, runtime: string): Mend {
  return {
    code: 'tied_only',
    async apply(draft) {
      const architecture = architectureOf(draft);
      if (!families.test(architecture)) return undefined;
      const why = `${runtime} has only one matrix for both in ${architecture}`;
      if (await hasOwnHead(draft, draft.values ? 'whole' : 'sample')) throw headWouldBeLost(why);
      const isUntied = draft.config.tie_word_embeddings === false && draft.tensors.some((it) => it.isMerged);
      if (!isUntied) return undefined;
      throw new Refusal('unsupported_adapter', `The adapter makes the head differ from the embedding, and ${why}.`);
    },
  };
}

/** Whether the stored head is more than a copy of the embedding. What an adapter does to them does not count. */
export async function hasOwnHead(
  { snapshot, tensors }: Pick<SourceFacts, 'snapshot' | 'tensors'>,
  extent: 'sample' | 'whole',
): Promise<boolean> {
  const head = tensors.find(({ name }) => HEAD_TENSOR.test(name));
  const embeddings = tensors.filter(({ name }) => EMBEDDING_TENSOR.test(name));
  if (!head || embeddings.length === 0 || [head, ...embeddings].some((it) => it.isMerged)) return false;
  for (const embedding of embeddings) if (await isCopyOf(snapshot, head, embedding, extent)) return false;
  return true;
}

export function headWouldBeLost(why: string): Refusal {
  const message = `This model's head (lm_head.weight) differs from its embedding, and ${why}. The quant would lose the head.`;
  return new Refusal('unsupported_weights', message);
}
