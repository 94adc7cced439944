import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

export type Files = Record<string, string | Uint8Array>;
/** Zero-filled unless `data` is given. */
export type TensorSpecs = Record<string, { dtype: string; shape: number[]; data?: Uint8Array }>;

const DTYPE_BYTES = { F64: 8, I64: 8, F32: 4, I32: 4, F16: 2, BF16: 2, I16: 2, I8: 1, U8: 1, F8_E4M3: 1, F8_E5M2: 1 };

const TINY_CONFIG = {
  architectures: ['LlamaForCausalLM'],
  model_type: 'llama',
  hidden_size: 256,
  intermediate_size: 256,
  num_hidden_layers: 2,
  num_attention_heads: 4,
  num_key_value_heads: 2,
  vocab_size: 258,
  max_position_embeddings: 512,
  hidden_act: 'silu',
  rms_norm_eps: 1e-5,
  rope_theta: 10_000,
  tie_word_embeddings: false,
  bos_token_id: 256,
  eos_token_id: 257,
};

interface TinyModelOptions {
  /** Laid over the config. The tensors follow it, `text_config` included; `undefined` drops a key. */
  config?: Record<string, unknown>;
  shards?: number;
  dtype?: string;
  extraTensors?: TensorSpecs;
  dropTensors?: RegExp;
}

/** A zero-filled Llama of under 2 MB in Hub layout. */
export function tinyModelFiles(options: TinyModelOptions = {}): Files {
  const { shards = 1, dtype = 'BF16', extraTensors, dropTensors } = options;
  const config = { ...TINY_CONFIG, ...options.config };
  const given = Object.entries({ ...config, ...(options.config?.text_config as object) }).filter(
    ([, it]) => it != null,
  );
  const shapes = Object.entries(llamaShapes({ ...TINY_CONFIG, ...Object.fromEntries(given) }));
  const tensors = Object.entries({
    ...Object.fromEntries(shapes.map(([name, shape]) => [name, { dtype, shape }])),
    ...extraTensors,
  }).filter(([name]) => !dropTensors?.test(name));

  return {
    'config.json': JSON.stringify(config, null, 2),
    'tokenizer.json': JSON.stringify(byteTokenizer()),
    'tokenizer_config.json': JSON.stringify({
      bos_token: '<s>',
      eos_token: '</s>',
      chat_template: '{% for message in messages %}{{ message.content }}\n{% endfor %}',
    }),
    ...(shards === 1 ? { 'model.safetensors': safetensorsFile(Object.fromEntries(tensors)) } : shard(tensors, shards)),
  };
}

export function safetensorsFile(tensors: TensorSpecs): Buffer {
  const header = { __metadata__: { format: 'pt' } };
  const chunks = [];
  let offset = 0;
  for (const [name, { dtype, shape, data }] of Object.entries(tensors)) {
    const bytes = data ?? Buffer.alloc(shape.reduce((product, size) => product * size, DTYPE_BYTES[dtype]));
    header[name] = { dtype, shape, data_offsets: [offset, (offset += bytes.length)] };
    chunks.push(bytes);
  }
  const json = Buffer.from(JSON.stringify(header));
  const padding = Buffer.alloc(-json.length & 7, ' ');
  const length = Buffer.alloc(8);
  length.writeBigUInt64LE(BigInt(json.length + padding.length));
  return Buffer.concat([length, json, padding, ...chunks]);
}

/** Returns `dir`. */
export async function writeFiles(dir: string, files: Files): Promise<string> {
  for (const [path, content] of Object.entries(files)) {
    await mkdir(dirname(join(dir, path)), { recursive: true });
    await writeFile(join(dir, path), content);
  }
  return dir;
}

/** The name and shape of each tensor of a Llama with this config. */
export function llamaShapes(config): Record<string, number[]> {
  const { hidden_size: hidden, intermediate_size: wide, vocab_size: vocab } = config;
  const headSize = config.head_dim ?? hidden / config.num_attention_heads;
  const queries = headSize * config.num_attention_heads;
  const keys = headSize * config.num_key_value_heads;
  const layer = Object.entries({
    input_layernorm: [hidden],
    'self_attn.q_proj': [queries, hidden],
    'self_attn.k_proj': [keys, hidden],
    'self_attn.v_proj': [keys, hidden],
    'self_attn.o_proj': [hidden, queries],
    post_attention_layernorm: [hidden],
    'mlp.gate_proj': [wide, hidden],
    'mlp.up_proj': [wide, hidden],
    'mlp.down_proj': [hidden, wide],
  });
  const shapes = { 'model.embed_tokens.weight': [vocab, hidden] };
  for (let index = 0; index < config.num_hidden_layers; index++) {
    for (const [name, shape] of layer) shapes[`model.layers.${index}.${name}.weight`] = shape;
  }
  shapes['model.norm.weight'] = [hidden];
  if (!config.tie_word_embeddings) shapes['lm_head.weight'] = [vocab, hidden];
  return shapes;
}

function shard(tensors, count: number): Files {
  const pad = (number: number) => String(number).padStart(5, '0');
  const files: Files = {};
  const weightMap = {};
  for (let index = 0; index < count; index++) {
    const file = `model-${pad(index + 1)}-of-${pad(count)}.safetensors`;
    const part = tensors.filter((_, at) => Math.floor((at * count) / tensors.length) === index);
    files[file] = safetensorsFile(Object.fromEntries(part));
    for (const [name] of part) weightMap[name] = file;
  }
  return { ...files, 'model.safetensors.index.json': JSON.stringify({ metadata: {}, weight_map: weightMap }) };
}

/** GPT-2's byte-level BPE with no merges: a token for each byte, then the two special ones. */
function byteTokenizer() {
  let spare = 256;
  const isPrintable = (byte: number) => (byte > 32 && byte < 127) || (byte > 160 && byte !== 173);
  const symbols = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(isPrintable(byte) ? byte : spare++));
  const byteLevel = { type: 'ByteLevel', add_prefix_space: false, trim_offsets: true, use_regex: true };
  const flags = { single_word: false, lstrip: false, rstrip: false, normalized: false, special: true };
  return {
    version: '1.0',
    added_tokens: ['<s>', '</s>'].map((content, index) => ({ id: 256 + index, content, ...flags })),
    normalizer: null,
    pre_tokenizer: byteLevel,
    post_processor: null,
    decoder: byteLevel,
    model: { type: 'BPE', vocab: Object.fromEntries(symbols.map((symbol, id) => [symbol, id])), merges: [] },
  };
}
