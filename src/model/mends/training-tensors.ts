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

/** Old checkpoints saved these tables, which follow from the config. */
export const DERIVED_TENSOR = /\.(inv_freq|cos_cached|sin_cached|position_ids)$/;

/** What other runtimes store for quantizing activations, which a quant does not do. */
export const RUNTIME_SCALE = /(input|activation|[qkv]|kv|prob)_scale$/;

/** Every engine passes over these, so the weight files need not be written again without them. */
export const derivedTensors: Mend = {
  code: 'derived_tensors',
  apply({ tensors }) {
    const derived = tensors.filter(({ name }) => DERIVED_TENSOR.test(name));
    if (!derived[0]) return undefined;
    return `The quant leaves out ${plural(derived.length, 'table')} that a runtime computes from config.json, such as ${derived[0].name}.`;
  },
};
