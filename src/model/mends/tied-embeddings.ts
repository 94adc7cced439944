import { Refusal } from '../../support/errors.js';
import { HEAD_TENSOR } from '../safetensors.js';
import { type Mend, architectureOf, renameTensors, textConfigOf } from './mend.js';

const EMBEDDING = /(^|\.)embed_tokens\.weight$/;
/** `transformers` and the engines all tie these when the config does not say. */
const TIED_BY_DEFAULT = /^(Gemma|Cohere|Starcoder2)/;

/** A tied model stores one matrix for its embedding and its head. Each engine looks for the flag in its own place. */
export const tiedEmbeddings: Mend = {
  code: 'tied_embeddings',
  apply(draft) {
    const has = (pattern: RegExp): boolean => draft.tensors.some(({ name }) => pattern.test(name));
    const architecture = architectureOf(draft);
    if (has(HEAD_TENSOR) === has(EMBEDDING) || !/For(CausalLM|ConditionalGeneration)$/.test(architecture))
      return undefined;
    const levels = [draft.config, textConfigOf(draft)];
    const flags = levels.map((level) => level.tie_word_embeddings ?? undefined);

    if (has(HEAD_TENSOR)) {
      // Of two names for one matrix, `safetensors` may keep either.
      const isAlone = flags.includes(true) && !has(/embed|wte/) && has(/^model\.layers\./);
      if (!isAlone) return undefined;
      renameTensors(draft, (name) => (HEAD_TENSOR.test(name) ? 'model.embed_tokens.weight' : name));
      return "The tied embedding was stored under the head's name, and was given its own.";
    }
    // Some families have another name for their head, and a draft model borrows it.
    if (has(/(^|\.)(head|output|embed_out)\.weight$|lm_head/) || /^DFlash|Assistant/.test(architecture))
      return undefined;
    if (flags.includes(false) && !flags.includes(true)) {
      const message =
        'The weights lack an output layer (lm_head), and config.json says that the embedding does not serve as one. Link to a copy that was saved for generating text.';
      throw new Refusal('unsupported_weights', message);
    }
    const isDefault = TIED_BY_DEFAULT.test(architecture) && !flags.includes(false);
    if (isDefault || flags.every((flag) => flag === true)) return undefined;
    for (const level of levels) level.tie_word_embeddings = true;
    return 'The weights have no separate output layer, so tie_word_embeddings was set throughout config.json.';
  },
};
