import { type Json, type Mend, architectureOf, objectAt } from '../../../model/mends/mend.js';

const TOWER = { hidden_size: 1152, intermediate_size: 4304, num_hidden_layers: 27, num_attention_heads: 16 };

/**
 * What each text-only class is nested in. ExLlamaV3 has no class for Gemma 4's, and its class for Gemma 3's looks for
 * names that begin with a dot. The tower must be described for the config to load, but is only read on request.
 */
const WRAPPERS: Record<string, Json & { architectures: [string] }> = {
  Gemma3ForCausalLM: {
    architectures: ['Gemma3ForConditionalGeneration'],
    model_type: 'gemma3',
    mm_tokens_per_image: 256,
    vision_config: { ...TOWER, model_type: 'siglip_vision_model', patch_size: 14, image_size: 896 },
  },
  Gemma4ForCausalLM: {
    architectures: ['Gemma4ForConditionalGeneration'],
    model_type: 'gemma4',
    vision_soft_tokens_per_image: 280,
    vision_config: {
      ...TOWER,
      model_type: 'gemma4_vision',
      head_dim: 72,
      patch_size: 16,
      pooling_kernel_size: 3,
      position_embedding_size: 10_240,
      rms_norm_eps: 1e-6,
    },
  },
};
const STAY_ON_TOP = /_token_id$|^(tie_word_embeddings|quantization_config|(torch_)?dtype|transformers_version)$/;

/** The architecture under which ExLlamaV3 will be given a model. */
export function convertedAs(architecture: string): string {
  return Object.hasOwn(WRAPPERS, architecture) ? (WRAPPERS[architecture]?.architectures[0] ?? '') : architecture;
}

export const textOnly: Mend = {
  code: 'text_only',
  apply(draft) {
    const [{ config }, architecture] = [draft, architectureOf(draft)];
    if (convertedAs(architecture) === architecture) return undefined;
    const wrapper = structuredClone(WRAPPERS[architecture]);
    if (objectAt(config, 'text_config'))
      Object.assign(config, { ...wrapper, ...config, architectures: [convertedAs(architecture)] });
    else {
      const text = { ...config, architectures: undefined, quantization_config: undefined };
      for (const key of Object.keys(config)) if (!STAY_ON_TOP.test(key)) Reflect.deleteProperty(config, key);
      Object.assign(config, wrapper, { text_config: text });
    }
    return `ExLlamaV3 reads this family only as ${convertedAs(architecture)}, so config.json now has that form. The quant is still text-only: load it without vision.`;
  },
};
