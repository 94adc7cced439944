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
    const keys = [...fillIn(text, wanted), ...completeScaling(text), ...familyKeys(draft.config, text)];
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

/** mlx-lm has a fixed default for the context before scaling, and its Phi knows the kind of scaling only as `type`. */
function completeScaling(text: Json): string[] {
  const [scaling, key] = [objectAt(text, 'rope_scaling'), 'original_max_position_embeddings'];
  const type = String(scaling?.rope_type ?? scaling?.type);
  if (!scaling || !['yarn', 'llama3', 'longrope'].includes(type)) return [];
  const context = scaling[key] ?? text[key] ?? text.max_position_embeddings;
  const inScaling = fillIn(scaling, type === 'longrope' ? { type } : { [key]: context });
  return [
    ...inScaling.map((it) => `rope_scaling.${it}`),
    ...fillIn(text, type === 'longrope' ? { [key]: context } : {}),
  ];
}

/** What `transformers` 5 saves under another name, or leaves out, in some families. Returns the keys that it set. */
function familyKeys(config: Json, text: Json): string[] {
  const family = String(text.model_type).replace(/_text$/, '');
  if (/^qwen3(_vl)?_moe$/.test(family)) return fillIn(text, { num_experts: text.num_local_experts });
  if (/^gemma[34]$/.test(family)) {
    // Gemma 4's global layers are those with settings of their own.
    const layers = objectAt(text, 'per_layer_config') ?? {};
    const { head_dim, num_key_value_heads } = objectAt(layers, Object.keys(layers)[0] ?? '') ?? {};
    const ofGlobal = { global_head_dim: head_dim, num_global_key_value_heads: num_key_value_heads };
    return [...fillIn(config, { vocab_size: text.vocab_size }), ...fillIn(text, ofGlobal)];
  }
  if (family === 'lfm2') return fillIn(text, { block_dim: text.hidden_size });

  const kinds = Array.isArray(text.layer_types) ? text.layer_types : [];
  const changed: Json = {
    ...(family === 'glm4_moe' && !('rope_scaling' in text) && { rope_scaling: null }),
    ...(family.startsWith('qwen3_5') && config.model_type === `${family}_text` && { model_type: family }),
    ...(family === 'granitemoehybrid' &&
      kinds.includes('full_attention') && {
        layer_types: kinds.map((it) => (it === 'full_attention' ? 'attention' : 'mamba')),
      }),
  };
  Object.assign(text, changed);
  return Object.keys(changed);
}

/** Returns the keys that were missing. */
function fillIn(settings: Json, wanted: Json): string[] {
  const missing = Object.entries(wanted).filter(([key, value]) => value != null && settings[key] == null);
  Object.assign(settings, Object.fromEntries(missing));
  return missing.map(([key]) => key);
}
