import { z } from 'zod';
import { sum } from '../support/format.js';
import { type ModelConfig, positiveInteger } from './config.js';
import { LIMITS } from './limits.js';
import type { Json } from './mends/mend.js';
import type { Footprint } from './run-memory.js';
import { EMBEDDING_TENSOR, ENCODER_TENSOR, HEAD_TENSOR, parametersIn } from './safetensors.js';
import { type Tallied, totalOver } from './tally.js';

/** What `transformers` takes for granted where these families' configs are silent. */
const DEFAULTS: Partial<Record<string, Json>> = {
  gemma3_text: { num_attention_heads: 8, num_key_value_heads: 4, head_dim: 256, max_position_embeddings: 131_072 },
};
/** The families whose sliding windows a runtime makes use of. Unless a config lists its layers, one in so many is global. */
const WINDOW_PERIODS: Partial<Record<string, number>> = {
  ...{ gemma2: 2, gemma3: 6, gemma3n: 5, gemma4: 6 },
  ...{ gpt_oss: 2, cohere2: 4, olmo3: 4 },
};
const CACHE_BLOCK = 32;
const LAYER = /(?:^|\.)(?:layers|h|blk)\.(\d+)\./;
const EXPERT = /\.experts\.|_exps\.|block_sparse_moe\.(input|output)_linear/;
const PER_LAYER_TABLE = /embed_tokens_per_layer|per_layer_token_embd/;

type Kind = 'global' | 'sliding' | 'recurrent' | 'none';
type Size = (...keys: string[]) => number | undefined;

/** Gives `undefined` where the config leaves its attention sizes to the model's code. */
export function footprintOf(config: ModelConfig, tensors?: readonly Tallied[]): Footprint | undefined {
  const text = { ...DEFAULTS[String(config.text.model_type)], ...config.text };
  const size = sizesIn(text);
  const [heads, hidden, kinds] = [size('num_attention_heads', 'n_head'), config.hiddenSize, layerKindsOf(text, size)];
  if (heads === undefined || hidden === undefined || !kinds) return undefined;

  // Some families' last layers read the cache of earlier ones. A runtime may set one aside for prediction layers too.
  const own = kinds.slice(0, kinds.length - (size('num_kv_shared_layers') ?? 0));
  const further = new Set(tensors?.map(({ name }) => textLayerOf(name)).filter((at) => at >= kinds.length));
  const overrides = z.record(z.string(), z.looseObject({})).safeParse(text.per_layer_config).data;
  const caches = [...own, ...[...further].map(() => 'global')].flatMap((kind, at) => {
    if (kind !== 'global' && kind !== 'sliding') return [];
    return {
      kind,
      ...cacheOf({ ...text, ...(kind === 'global' && globalIn(text)), ...overrides?.[at] }, heads, hidden),
    };
  });
  const slidingBytes = sum(caches.map(({ kind, bytes }) => (kind === 'sliding' ? bytes : 0)));
  const tokens = size('sliding_window');
  const recurrentLayers = own.filter((it) => it === 'recurrent').length;
  const recurrence = recurrentLayers > 0 ? recurrenceOf(size, hidden) : { width: 0, kept: 0 };
  const slides = periodOf(text) !== undefined && tokens !== undefined && slidingBytes > 0;
  return {
    cacheBytesPerToken: sum(caches.map(({ bytes }) => bytes)),
    embeddingBytes: 2 * (config.vocabSize ?? 0) * hidden,
    maxContext: size('max_position_embeddings', 'n_positions'),
    window: slides ? { tokens, bytesPerToken: slidingBytes } : undefined,
    layerBytesPerToken: caches.reduce((most, { bytes }) => Math.max(most, bytes), 0),
    hasOddHeads: caches.some(({ rowSize }) => rowSize % CACHE_BLOCK !== 0) || undefined,
    stateBytes: 4 * recurrentLayers * recurrence.kept || undefined,
    activations: activationsOf(size, { heads, hidden, layers: kinds.length, recurrentWidth: recurrence.width }),
    weights: tensors && weightsIn(tensors, kinds.length),
  };
}

function sizesIn(settings: Json): Size {
  return (...keys) => keys.map((key) => positiveInteger(settings[key])).find(Boolean);
}

/** Gemma 4's global layers have heads of their own. */
function globalIn(text: Json): Json {
  const keyHeads = text.attention_k_eq_v === true ? text.num_global_key_value_heads : undefined;
  return { head_dim: text.global_head_dim ?? text.head_dim, num_key_value_heads: keyHeads ?? text.num_key_value_heads };
}

/** One layer's 16-bit cache for a token. Latent attention keeps one compressed vector in place of keys and values. */
function cacheOf(settings: Json, heads: number, hidden: number): { bytes: number; rowSize: number } {
  const size = sizesIn(settings);
  const latent = latentSizeOf(size);
  const rowSize = latent ?? size('head_dim', 'attention_head_dim') ?? hidden / heads;
  return { rowSize, bytes: Math.ceil(2 * rowSize * (latent ? 1 : 2 * (size('num_key_value_heads') ?? heads))) };
}

function latentSizeOf(size: Size): number | undefined {
  const rank = size('kv_lora_rank');
  return rank && rank + (size('qk_rope_head_dim') ?? 0);
}

/** The widest of a layer's parts, beside the inputs that last through all layers. */
function activationsOf(size: Size, shape: Record<'heads' | 'hidden' | 'layers' | 'recurrentWidth', number>): number {
  const { heads, hidden, layers, recurrentWidth } = shape;
  const widest = Math.max(
    size('intermediate_size') ?? 4 * hidden,
    (size('moe_intermediate_size', 'intermediate_size') ?? 0) * (size('num_experts_per_tok', 'top_k_experts') ?? 0),
    heads * (latentSizeOf(size) ?? 0),
    3 * recurrentWidth,
  );
  return 3 * (widest + layers * (size('hidden_size_per_layer_input') ?? 0)) + 4 * hidden;
}

/** It is NaN for a tensor outside the language model's layers. */
function textLayerOf(name: string): number {
  return ENCODER_TENSOR.test(name) ? NaN : Number(LAYER.exec(name)?.[1]);
}

function periodOf({ model_type: type }: Json): number | undefined {
  const family = String(type).replace(/_text$/, '');
  return Object.hasOwn(WINDOW_PERIODS, family) ? WINDOW_PERIODS[family] : undefined;
}

function layerKindsOf(text: Json, size: Size): Kind[] | undefined {
  const pattern = z.string().safeParse(text.hybrid_override_pattern).data?.split('');
  const listed = z.array(z.string()).safeParse(text.layer_types ?? text.layers_block_type).data ?? pattern;
  if (listed) return listed.map(kindOf);
  const layers = size('num_hidden_layers', 'n_layer');
  if (layers === undefined || layers > LIMITS.tensors) return undefined;
  const [recurrent, sliding] = [
    size('full_attention_interval'),
    periodOf(text) && (size('sliding_window_pattern') ?? periodOf(text)),
  ];
  return Array.from({ length: layers }, (_, at) => {
    if ((at + 1) % (recurrent ?? sliding ?? 1) === 0) return 'global';
    return recurrent ? 'recurrent' : 'sliding';
  });
}

/** Nemotron-H writes a letter for each layer. */
function kindOf(name: string): Kind {
  if (/linear|mamba|conv|^M$/.test(name)) return 'recurrent';
  return /^(mlp|moe|-|E)$/.test(name) ? 'none' : name.includes('sliding') ? 'sliding' : 'global';
}

/** The width of a recurrent layer's convolution, and the values that the layer keeps: its last inputs, and its state. */
function recurrenceOf(size: Size, hidden: number): { width: number; kept: number } {
  const kernel = size('linear_conv_kernel_dim', 'mamba_d_conv', 'conv_kernel', 'conv_L_cache') ?? 4;
  const state = size('linear_key_head_dim', 'mamba_d_state', 'ssm_state_size', 'state_size');
  if (state === undefined) return { width: hidden, kept: (kernel - 1) * hidden };
  const [heads, headSize] = [
    size('linear_num_value_heads', 'mamba_num_heads'),
    size('linear_value_head_dim', 'mamba_head_dim'),
  ];
  const inner = heads && headSize ? heads * headSize : (size('mamba_expand', 'expand') ?? 2) * hidden;
  const groups = size('linear_num_key_heads', 'mamba_n_groups', 'n_groups') ?? 1;
  const width = inner + 2 * groups * state;
  return { width, kept: (kernel - 1) * width + state * inner };
}

function weightsIn(tensors: readonly Tallied[], layers: number): Footprint['weights'] {
  const own = tensors.filter(({ name }) => !ENCODER_TENSOR.test(name));
  const countOf = (pattern: RegExp): number =>
    totalOver(
      own.filter(({ name }) => pattern.test(name)),
      parametersIn,
    );
  const hasHead = own.some(({ name }) => HEAD_TENSOR.test(name) || name === 'output.weight');
  const withExperts = new Set(own.filter(({ name }) => EXPERT.test(name)).map(({ name }) => textLayerOf(name)));
  return {
    all: totalOver(own, parametersIn),
    lookedUp: countOf(PER_LAYER_TABLE) + (hasHead ? countOf(EMBEDDING_TENSOR) : 0),
    layers,
    inLayers: countOf(LAYER),
    inExperts: countOf(EXPERT),
    expertLayers: Math.min(layers, withExperts.size),
  };
}
