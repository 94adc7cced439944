import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { type Draft, type Json, type Mend, architectureOf, objectAt, textConfigOf } from '../../../model/mends/mend.js';
import { Refusal } from '../../../support/errors.js';

interface Levels {
  top: Json;
  text: Json;
  vision: Json;
}

/** The values that ExLlamaV3 needs at each level of a config. One that is undefined is left as it is. */
type Spelling = (levels: Levels, draft: Draft) => Partial<Levels>;

const OLD_BLOCK_NAMES = new Map([
  ['linear_attention', 'mamba'],
  ['full_attention', 'attention'],
]);

const SPELLINGS: [architecture: RegExp, Spelling][] = [
  [/^Qwen3\w*(Moe|Next)For/, ({ text }) => ({ text: { num_experts: text.num_experts ?? text.num_local_experts } })],
  [/^Qwen(3VL|2_5_VL)/, ({ vision }) => ({ vision: { model_type: withoutSuffix(vision.model_type) } })],
  [/^Qwen2_5_VL/, ({ vision }) => ({ vision: { spatial_patch_size: vision.spatial_patch_size ?? vision.patch_size } })],
  [
    /^Qwen3_5\w*ForConditional/,
    ({ vision }) => ({ vision: { deepstack_visual_indexes: vision.deepstack_visual_indexes ?? [] } }),
  ],
  // These classes read the language model's settings from the top level alone.
  [/^Qwen2_5_VL|^Qwen3_5\w*ForCausalLM/, ({ top, text }) => ({ top: { ...text, ...ownKeysOf(top) } })],
  [/^Gemma4\w*ForConditional/, gemma4],
  [/^NemotronHFor/, nemotronH],
];

/** `transformers` renames and regroups settings when it saves a model. ExLlamaV3 reads the vendors' spelling. */
export const configKeys: Mend = {
  code: 'config_keys',
  apply(draft) {
    const { config: top } = draft;
    const levels = { top, text: textConfigOf(draft), vision: objectAt(top, 'vision_config') };
    const changed = [];
    for (const [family, spelling] of SPELLINGS) {
      const wanted = family.test(architectureOf(draft))
        ? spelling({ ...levels, vision: levels.vision ?? {} }, draft)
        : {};
      for (const level of ['top', 'text', 'vision'] as const) {
        const json = levels[level];
        for (const [key, value] of Object.entries(wanted[level] ?? {})) {
          if (!json || value === undefined || value === null || isDeepStrictEqual(json[key], value)) continue;
          json[key] = value;
          changed.push(level === 'vision' ? `vision_config.${key}` : key);
        }
      }
    }
    if (changed.length === 0) return undefined;
    const keys = changed.slice(0, 4).join(', ') + (changed.length > 4 ? ` and ${changed.length - 4} more` : '');
    return `config.json now gives these settings as ExLlamaV3 reads them: ${keys}.`;
  },
};

function withoutSuffix(type: unknown): string | undefined {
  return typeof type === 'string' ? type.replace(/_vision$/, '') : undefined;
}

function ownKeysOf({ architectures, model_type, tie_word_embeddings }: Json): Json {
  return { architectures, model_type, ...(tie_word_embeddings === true && { tie_word_embeddings }) };
}

/** The sizes of the global layers are saved once for each of them, in `per_layer_config`. */
function gemma4({ top, text, vision }: Levels, { tensors }: Draft): Partial<Levels> {
  const types = Array.isArray(text.layer_types) ? text.layer_types : [];
  const saved = z.record(z.string(), z.record(z.string(), z.unknown())).safeParse(text.per_layer_config).data ?? {};
  const byLayer = new Map(Object.entries(saved).map(([index, settings]) => [Number(index), settings]));
  const global = byLayer.get(types.indexOf('full_attention')) ?? {};
  const { head_dim, num_key_value_heads, ...others } = global;
  const isRegular = types.every((type, at) =>
    isDeepStrictEqual(byLayer.get(at) ?? {}, type === 'full_attention' ? global : {}),
  );
  if (!isRegular || Object.keys(others).length > 0) {
    const message = 'config.json gives single layers their own settings (per_layer_config), which ExLlamaV3 ignores.';
    throw new Refusal('unsupported_architecture', message);
  }
  const theta = objectAt(vision, 'rope_parameters')?.rope_theta;
  const isTied = !tensors.some(({ name }) => name.includes('lm_head'));
  const hasTokenCount = (top.vision_soft_tokens_per_image ?? vision.num_soft_tokens) !== undefined;
  return {
    top: { vision_soft_tokens_per_image: hasTokenCount ? undefined : (vision.default_output_length ?? 280) },
    text: {
      global_head_dim: head_dim,
      num_global_key_value_heads: num_key_value_heads,
      tie_word_embeddings: isTied || undefined,
    },
    vision: { rope_theta: theta === 100 ? undefined : theta },
  };
}

function nemotronH({ top }: Levels): Partial<Levels> {
  const renamed = (types: unknown): string[] | undefined =>
    z.array(z.string().transform((it) => OLD_BLOCK_NAMES.get(it) ?? it)).safeParse(types).data;
  const blocks = renamed(top.layers_block_type ?? top.layer_types);
  return {
    top: {
      layers_block_type: blocks,
      num_hidden_layers: blocks?.length,
      mtp_layers_block_type: renamed(top.mtp_layers_block_type),
    },
  };
}
