import { z } from 'zod';
import type { ModelConfig } from '../../../model/config.js';
import type { FloatType } from '../../../model/floats.js';
import { parseOrRefuse } from '../../../model/json.js';
import type { Purpose } from '../../../model/purpose.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';
import { uint32 } from '../parse.js';
import type { Dimensions, GgufArch } from '../tensor-slots.js';
import { halfTypeOf } from './half-type.js';
import type { Metadata } from './header.js';
import { readRope } from './rope.js';

export interface Architecture {
  dimensions: Dimensions;
  tied: boolean;
  /** The type in which F32 matrices are stored. */
  halfType: FloatType;
  metadata: Metadata;
  ropeFactors: Float32Array | undefined;
  warnings: string[];
}

/** The supported architectures, with the defaults that `transformers` uses for each. */
export const ARCHITECTURES = new Map<string, { family: GgufArch; context: number; headSize?: number }>([
  ['LlamaForCausalLM', { family: 'llama', context: 2048 }],
  ['LLaMAForCausalLM', { family: 'llama', context: 2048 }],
  ['MistralForCausalLM', { family: 'llama', context: 131_072 }],
  ['Qwen2ForCausalLM', { family: 'qwen2', context: 32_768 }],
  ['Qwen3ForCausalLM', { family: 'qwen3', context: 32_768, headSize: 128 }],
]);

/** Marks a refusal that llama.cpp's own converter could not avoid either. */
export const BEYOND_LLAMA_CPP = 'llama.cpp would run the model differently';

/** llama.cpp runs at most 512 layers, and no real vocabulary is near a million tokens. */
export const sizesSchema = z.object({
  num_hidden_layers: uint32.max(512),
  vocab_size: uint32.max(1_000_000),
  hidden_size: uint32,
  intermediate_size: uint32,
  num_attention_heads: uint32,
});

const settingsSchema = sizesSchema.extend({
  num_key_value_heads: uint32.nullish(),
  head_dim: uint32.nullish(),
  max_position_embeddings: uint32.nullish(),
  rms_norm_eps: z.number().nonnegative().default(1e-6),
  hidden_act: z.string().default('silu'),
  tie_word_embeddings: z.boolean().nullish(),
  is_causal: z.boolean().nullish(),
  sliding_window: z.number().nullish(),
  use_sliding_window: z.boolean().nullish(),
});

/** Turns `config.json` into llama.cpp's terms, or refuses a model that llama.cpp would run differently. */
export function readArchitecture(config: ModelConfig, purpose?: Purpose): Architecture {
  const [name = 'a model that names no architecture'] = config.architectures;
  const known = ARCHITECTURES.get(name);
  if (!known) {
    const message = `The GGUF engine converts Llama, Mistral, Qwen2, Qwen3, BERT and RoBERTa, not ${truncate(name, 80)}.`;
    throw new Refusal('unsupported_architecture', message);
  }
  const { family } = known;
  const settings = parseOrRefuse(settingsSchema, config.text, 'config.json', 'invalid_config');
  const { hidden_size: hidden, num_attention_heads: heads } = settings;
  const kvHeads = settings.num_key_value_heads ?? heads;
  const headSize = settings.head_dim ?? known.headSize ?? Math.floor(hidden / heads);
  const context = settings.max_position_embeddings ?? known.context;

  if (!['silu', 'swish'].includes(settings.hidden_act)) throw cannotRun(`the ${settings.hidden_act} activation`);
  if (settings.is_causal === false && !purpose) throw cannotRun('attention that looks ahead');
  if (heads % kvHeads !== 0) throw cannotRun(`${heads} attention heads over ${kvHeads} key heads`);
  if (headSize % 2 !== 0 || headSize === 0 || headSize > 4096 || (family === 'qwen2' && headSize * heads !== hidden)) {
    throw cannotRun(`attention heads of size ${headSize}`);
  }
  const rope = readRope(config.text, { family, headSize, context }, cannotExpress);
  const window = name === 'MistralForCausalLM' || settings.use_sliding_window ? settings.sliding_window : undefined;

  const metadata: Metadata = {
    block_count: settings.num_hidden_layers,
    context_length: context,
    embedding_length: hidden,
    feed_forward_length: settings.intermediate_size,
    'attention.head_count': heads,
    'attention.head_count_kv': kvHeads,
    'attention.key_length': headSize,
    'attention.value_length': headSize,
    'attention.layer_norm_rms_epsilon': { float: settings.rms_norm_eps },
    'attention.causal': settings.is_causal === false ? false : undefined,
    ...rope.metadata,
    ...(family === 'llama' && { vocab_size: settings.vocab_size, 'rope.dimension_count': headSize }),
  };
  return {
    dimensions: {
      family,
      layers: settings.num_hidden_layers,
      hidden,
      feedForward: settings.intermediate_size,
      heads,
      kvHeads,
      headSize,
      vocab: settings.vocab_size,
    },
    halfType: halfTypeOf(config),
    tied: settings.tie_word_embeddings ?? false,
    metadata: Object.fromEntries(Object.entries(metadata).map(([key, value]) => [`${family}.${key}`, value])),
    ropeFactors: rope.factors,
    warnings:
      window && window < context
        ? [`llama.cpp ignores this model's sliding window, so the GGUF follows the source only up to ${window} tokens.`]
        : [],
  };
}

export function cannotRun(what: string): Refusal {
  return cannotExpress(what, { cause: BEYOND_LLAMA_CPP });
}

export function cannotExpress(what: string, options?: ErrorOptions): Refusal {
  const message = `This model uses ${truncate(what, 120)}, which a GGUF of its architecture cannot express.`;
  return new Refusal('unsupported_architecture', message, options);
}
