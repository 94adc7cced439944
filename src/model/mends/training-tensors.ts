import { plural } from '../../support/format.js';
import { type Mend, architectureOf } from './mend.js';

/** Heads that reinforcement learning and speculative decoding train beside the model. */
const EXTRA_HEAD = /^(model\.)?(v_head|value_head|score|reward_head|medusa_head|multiple_choice_head)\./;
/** Attention masks, which older code saved with the weights, and Transformer Engine's state. */
const BUFFER =
  /(^|\.)(h|layers)\.\d+\.(attn|attention|attn\.attention)\.(masked_bias|bias|causal_mask)$|\._extra_state$/;

export const trainingTensors: Mend = {
  code: 'training_tensors',
  apply(draft) {
    if (!/(ForCausalLM|ForConditionalGeneration|LMHeadModel)$/.test(architectureOf(draft))) return undefined;
    const isUnused = ({ name }: { name: string }): boolean => EXTRA_HEAD.test(name) || BUFFER.test(name);
    const unused = draft.tensors.filter(isUnused);
    if (!unused[0]) return undefined;
    draft.tensors = draft.tensors.filter((tensor) => !isUnused(tensor));
    return `The quant leaves out ${plural(unused.length, 'tensor')} that generating text does not use, such as ${unused[0].name}.`;
  },
};
