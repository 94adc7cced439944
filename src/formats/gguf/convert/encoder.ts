// BERT and its relatives, which llama.cpp runs as one architecture.
import { z } from 'zod';
import type { ModelConfig } from '../../../model/config.js';
import { parseOrRefuse } from '../../../model/json.js';
import type { Tensor } from '../../../model/safetensors.js';
import { uint32 } from '../parse.js';
import type { Slot } from '../tensor-slots.js';
import { cannotExpress, cannotRun, sizesSchema } from './architecture.js';
import { halfTypeOf } from './half-type.js';
import type { Metadata } from './header.js';
import { type Network, type Weight, fillSlots } from './weights.js';

const FAMILIES = ['Bert', 'DistilBert', 'Roberta', 'XLMRoberta', 'Camembert'];
const HEADS = ['Model', 'ForMaskedLM', 'ForPreTraining', 'ForSequenceClassification'];
export const ENCODERS = new Set(FAMILIES.flatMap((family) => HEADS.map((head) => family + head)));

/** llama.cpp's name for each part of a layer, with BERT's and DistilBERT's. */
const LAYER = [
  ['attn_q', 'attention.self.query', 'attention.q_lin'],
  ['attn_k', 'attention.self.key', 'attention.k_lin'],
  ['attn_v', 'attention.self.value', 'attention.v_lin'],
  ['attn_output', 'attention.output.dense', 'attention.out_lin'],
  ['attn_output_norm', 'attention.output.LayerNorm', 'sa_layer_norm'],
  ['ffn_up', 'intermediate.dense', 'ffn.lin1'],
  ['ffn_down', 'output.dense', 'ffn.lin2'],
  ['layer_output_norm', 'output.LayerNorm', 'output_layer_norm'],
] as const;
const POSITIONS = 'position_embd.weight';

const settingsSchema = sizesSchema.extend({
  max_position_embeddings: uint32.default(512),
  type_vocab_size: uint32.default(2),
  layer_norm_eps: z.number().nonnegative().default(1e-12),
  hidden_act: z.string().default('gelu'),
  position_embedding_type: z.string().default('absolute'),
  pad_token_id: z.int().nonnegative().nullish(),
  is_decoder: z.boolean().nullish(),
});
type Settings = z.infer<typeof settingsSchema> & { isDistilled: boolean; isRoberta: boolean; ranks: boolean };

/** Refuses an encoder that llama.cpp would run differently. */
export function readEncoder({ architectures: [name = ''], text }: ModelConfig): Settings {
  const [isDistilled, ranks] = [name.startsWith('Distil'), name.endsWith('Classification')];
  const { n_layers, dim, hidden_dim, n_heads, activation } = text;
  const respelled = {
    num_hidden_layers: n_layers,
    hidden_size: dim,
    intermediate_size: hidden_dim,
    num_attention_heads: n_heads,
  };
  const given = isDistilled ? { ...text, ...respelled, hidden_act: activation, type_vocab_size: 1 } : text;
  const settings = parseOrRefuse(settingsSchema, given, 'config.json', 'invalid_config');
  if (!settings.hidden_act.startsWith('gelu')) throw cannotRun(`the ${settings.hidden_act} activation`);
  if (settings.position_embedding_type !== 'absolute')
    throw cannotExpress(`${settings.position_embedding_type} positions`);
  if (settings.is_decoder) throw cannotRun('attention that only looks back');
  if (settings.hidden_size % settings.num_attention_heads !== 0) throw cannotRun('attention heads of uneven size');
  if (isDistilled && ranks) throw cannotRun('a head with the ReLU activation');
  return { ...settings, isDistilled, isRoberta: /roberta|camembert/i.test(name), ranks };
}

export function planEncoder(config: ModelConfig, tensors: readonly Tensor[]): Network {
  const settings = readEncoder(config);
  // RoBERTa numbers its positions on from its padding token's id.
  const skipped = settings.isRoberta ? (settings.pad_token_id ?? 1) + 1 : 0;
  if (skipped >= settings.max_position_embeddings) throw cannotRun('a padding token beyond its positions');
  const named = tensors.map((tensor) => ({ ...tensor, name: plainNameOf(tensor.name) }));
  const weights = fillSlots(encoderSlots(settings), named, halfTypeOf(config));
  const metadata: Metadata = {
    'bert.block_count': settings.num_hidden_layers,
    'bert.context_length': settings.max_position_embeddings - skipped,
    'bert.embedding_length': settings.hidden_size,
    'bert.feed_forward_length': settings.intermediate_size,
    'bert.attention.head_count': settings.num_attention_heads,
    'bert.attention.layer_norm_epsilon': { float: settings.layer_norm_eps },
    'bert.attention.causal': false,
    'tokenizer.ggml.token_type_count': settings.type_vocab_size,
  };
  const shifted = weights.map((it) => (it.name === POSITIONS ? withoutFirstRows(it, skipped) : it));
  return { family: 'bert', vocab: settings.vocab_size, metadata, weights: shifted, warnings: [] };
}

/** The oldest checkpoints have TensorFlow's names for a norm's tensors. */
function plainNameOf(name: string): string {
  return name
    .replace(/^(bert|distilbert|roberta)\./, '')
    .replace(/\.gamma$/, '.weight')
    .replace(/\.beta$/, '.bias');
}

function encoderSlots(settings: Settings): Slot[] {
  const { hidden_size: hidden, intermediate_size: wide, isDistilled } = settings;
  const table = (name: string, sourceName: string, rows: number, isExact: boolean): Slot => ({
    ...{ name, sourceName: `embeddings.${sourceName}_embeddings.weight` },
    ...{ shape: [rows, hidden], optional: false, isExact },
  });
  const withBias = (name: string, sourceName: string, shape: number[]): Slot[] => [
    { name: `${name}.weight`, sourceName: `${sourceName}.weight`, shape, optional: false, isExact: shape[0] === 1 },
    { name: `${name}.bias`, sourceName: `${sourceName}.bias`, shape: shape.slice(0, 1), optional: false },
  ];
  const shapeOf = (part: string): number[] =>
    part.endsWith('norm') ? [hidden] : [part === 'ffn_up' ? wide : hidden, part === 'ffn_down' ? wide : hidden];
  const layers = Array.from({ length: settings.num_hidden_layers }, (_, at) =>
    LAYER.flatMap(([part, usual, distilled]) =>
      withBias(
        `blk.${at}.${part}`,
        isDistilled ? `transformer.layer.${at}.${distilled}` : `encoder.layer.${at}.${usual}`,
        shapeOf(part),
      ),
    ),
  );
  const [pooler, score] = settings.isRoberta
    ? ['classifier.dense', 'classifier.out_proj']
    : ['pooler.dense', 'classifier'];
  return [
    table('token_embd.weight', 'word', settings.vocab_size, false),
    table(POSITIONS, 'position', settings.max_position_embeddings, true),
    ...(isDistilled ? [] : [table('token_types.weight', 'token_type', settings.type_vocab_size, true)]),
    ...withBias('token_embd_norm', 'embeddings.LayerNorm', [hidden]),
    ...layers.flat(),
    ...(settings.ranks
      ? [...withBias('cls', pooler, [hidden, hidden]), ...withBias('cls.output', score, [1, hidden])]
      : []),
  ];
}

function withoutFirstRows(weight: Weight, count: number): Weight {
  const {
    from,
    shape: [rows = 1, width = 1],
  } = weight;
  if (from instanceof Float32Array) return weight;
  const [shape, cut] = [[rows - count, width], (from.sizeBytes / rows) * count];
  return { ...weight, shape, from: { ...from, shape, offset: from.offset + cut, sizeBytes: from.sizeBytes - cut } };
}
