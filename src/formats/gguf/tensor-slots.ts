/** llama.cpp's names for architectures. Mistral counts as `llama`. */
export const GGUF_ARCHS = ['llama', 'qwen2', 'qwen3'] as const;
export type GgufArch = (typeof GGUF_ARCHS)[number];

export interface Dimensions {
  family: GgufArch;
  layers: number;
  hidden: number;
  feedForward: number;
  heads: number;
  kvHeads: number;
  headSize: number;
  vocab: number;
}

/** A tensor that llama.cpp expects. Shapes are in PyTorch's order, so the last number is a row's width. */
export interface Slot {
  name: string;
  sourceName: string;
  shape: number[];
  optional: boolean;
  /** The number of rows per attention head, if the rows must be reordered. */
  headRows?: number;
  /** For a matrix that llama.cpp wants in F32. */
  isExact?: boolean;
}

const EMBEDDING = 'token_embd.weight';
export const OUTPUT = 'output.weight';
export const ROPE_FACTORS = 'rope_freqs.weight';

/** Every source tensor that llama.cpp has a use for in a model of these dimensions. */
export function slotsOf(model: Dimensions): Slot[] {
  return [
    { name: EMBEDDING, sourceName: 'model.embed_tokens.weight', shape: [model.vocab, model.hidden], optional: false },
    ...Array.from({ length: model.layers }, (_, layer) => layerSlots(model, layer)).flat(),
    { name: 'output_norm.weight', sourceName: 'model.norm.weight', shape: [model.hidden], optional: false },
    { name: OUTPUT, sourceName: 'lm_head.weight', shape: [model.vocab, model.hidden], optional: true },
  ];
}

/** The tensor that makes the logits: with tied embeddings, the embedding is the head. */
export function headOf<T extends { name: string }>(tensors: readonly T[]): T {
  const head = tensors.find(({ name }) => name === OUTPUT) ?? tensors.find(({ name }) => name === EMBEDDING);
  if (!head) throw new Error('The model has no embedding');
  return head;
}

function layerSlots(model: Dimensions, layer: number): Slot[] {
  const { family, hidden, feedForward, headSize } = model;
  const slot = (name: string, sourceName: string, shape: number[], optional = false): Slot => ({
    name: `blk.${layer}.${name}`,
    sourceName: `model.layers.${layer}.${sourceName}`,
    shape,
    optional,
  });
  const norm = (name: string, sourceName: string, size: number): Slot =>
    slot(`${name}.weight`, `${sourceName}.weight`, [size]);
  const linear = (name: string, sourceName: string, rows: number, width: number): Slot[] => {
    const weight = slot(`${name}.weight`, `${sourceName}.weight`, [rows, width]);
    const bias = slot(`${name}.bias`, `${sourceName}.bias`, [rows], family !== 'qwen2');
    return family === 'llama' || /^attn_[qkv]$/.test(name) ? [weight, bias] : [weight];
  };
  return [
    norm('attn_norm', 'input_layernorm', hidden),
    ...linear('attn_q', 'self_attn.q_proj', model.heads * headSize, hidden),
    ...linear('attn_k', 'self_attn.k_proj', model.kvHeads * headSize, hidden),
    ...linear('attn_v', 'self_attn.v_proj', model.kvHeads * headSize, hidden),
    ...linear('attn_output', 'self_attn.o_proj', hidden, model.heads * headSize),
    ...(family === 'qwen3'
      ? [norm('attn_q_norm', 'self_attn.q_norm', headSize), norm('attn_k_norm', 'self_attn.k_norm', headSize)]
      : []),
    norm('ffn_norm', 'post_attention_layernorm', hidden),
    ...linear('ffn_gate', 'mlp.gate_proj', feedForward, hidden),
    ...linear('ffn_up', 'mlp.up_proj', feedForward, hidden),
    ...linear('ffn_down', 'mlp.down_proj', hidden, feedForward),
  ];
}
