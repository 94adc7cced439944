import { type Draft, type Json, type Mend, architectureOf, objectAt, textConfigOf } from '../../model/mends/mend.js';
import { HEAD_TENSOR } from '../../model/safetensors.js';
import { ARCHITECTURES } from '../gguf/convert/architecture.js';

/** What `transformers` takes for granted in the families that we write ourselves. */
const OWN_DEFAULTS = { rope_theta: 10_000, rms_norm_eps: 1e-6 };

/**
 * mlx-lm reads the keys of `transformers` 4, and has defaults of its own. KL would not show the loss, as it is not
 * mlx-lm that runs the weights for a measurement.
 */
export const mlxSettings: Mend = {
  code: 'mlx_settings',
  apply(draft) {
    const text = textConfigOf(draft);
    const hasHead = draft.tensors.some(({ name }) => HEAD_TENSOR.test(name));
    const wanted = {
      ...ownDefaultsOf(draft),
      ...ropeKeysOf(text),
      ...(hasHead && { tie_word_embeddings: draft.config.tie_word_embeddings ?? false }),
    };
    const missing = Object.entries(wanted).filter(([key, value]) => value != null && text[key] == null);
    Object.assign(text, Object.fromEntries(missing));

    const keys = [...missing.map(([key]) => key), ...completeScaling(text)];
    return keys.length > 0
      ? `config.json now states ${keys.join(', ')}, where mlx-lm reads ${keys.length > 1 ? 'them' : 'it'}.`
      : undefined;
  },
};

function ownDefaultsOf(draft: Draft): Json {
  const architecture = architectureOf(draft);
  const known = ARCHITECTURES.get(architecture);
  if (!known) return {};
  const isQwen = known.family !== 'llama';
  return {
    ...OWN_DEFAULTS,
    model_type: architecture.startsWith('Mistral') ? 'mistral' : known.family,
    head_dim: known.headSize,
    ...(isQwen && { max_position_embeddings: known.context, num_key_value_heads: draft.config.num_attention_heads }),
  };
}

function ropeKeysOf(text: Json): Json {
  const saved = objectAt(text, 'rope_parameters') ?? {};
  const { rope_theta, partial_rotary_factor, ...scaling } = objectAt(saved, 'full_attention') ?? saved;
  const isScaled = (scaling.rope_type ?? scaling.type ?? 'default') !== 'default';
  const local = objectAt(saved, 'sliding_attention')?.rope_theta;
  const isGemma3 = String(text.model_type).startsWith('gemma3');
  const keys = {
    rope_theta,
    partial_rotary_factor,
    rope_scaling: isScaled ? scaling : undefined,
    rope_local_base_freq: isGemma3 ? local : undefined,
  };
  // Gemma 4's reader follows the nesting.
  return String(text.model_type).startsWith('gemma4')
    ? {}
    : Object.fromEntries(Object.entries(keys).filter(([, value]) => value !== undefined));
}

/** Where the context before scaling is left out, `transformers` takes the model's, and mlx-lm a fixed one. */
function completeScaling(text: Json): string[] {
  const [scaling, key] = [objectAt(text, 'rope_scaling'), 'original_max_position_embeddings'];
  if (!scaling || !['yarn', 'llama3'].includes(String(scaling.rope_type ?? scaling.type)) || scaling[key] != null)
    return [];
  scaling[key] = text[key] ?? text.max_position_embeddings;
  return [`rope_scaling.${key}`];
}
