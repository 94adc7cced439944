import { type Mend, architectureOf } from '../../../model/mends/mend.js';
import { Refusal } from '../../../support/errors.js';

const ALWAYS_TIED = /^(Gemma2?|Cohere|OpenELM)ForCausalLM$/;

/** llama.cpp gives these families no head of their own, so it would quietly drop one that an adapter has untied. */
export const tiedOnly: Mend = {
  code: 'tied_only',
  apply(draft) {
    const architecture = architectureOf(draft);
    const isUntied = draft.config.tie_word_embeddings === false && draft.tensors.some((it) => it.isMerged);
    if (!isUntied || !ALWAYS_TIED.test(architecture)) return undefined;
    const message = `The adapter makes the head differ from the embedding, and llama.cpp has only one matrix for both in ${architecture}.`;
    throw new Refusal('unsupported_adapter', message);
  },
};
