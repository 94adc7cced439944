import { z } from 'zod';
import { type ModelConfig, positiveInteger } from './config.js';

export const DEFAULT_CONTEXT = 8192;
export const GIB = 2 ** 30;

/** What decides how much memory a model takes to run, beside its weights. */
export const footprintSchema = z.object({
  /** A 16-bit cache. */
  cacheBytesPerToken: z.number(),
  embeddingBytes: z.number(),
  maxContext: z.int().optional(),
});
export type Footprint = z.infer<typeof footprintSchema>;

/** Gives `undefined` where the config leaves its attention sizes to the model's code. */
export function footprintOf(config: ModelConfig): Footprint | undefined {
  const { text, hiddenSize, vocabSize } = config;
  const size = (key: string): number | undefined => positiveInteger(text[key]);
  const heads = size('num_attention_heads');
  const layers = attentionLayers(config);
  if (heads === undefined || hiddenSize === undefined || layers === undefined) return undefined;
  const headSize = size('head_dim') ?? size('attention_head_dim') ?? hiddenSize / heads;
  // Latent attention caches one compressed vector in place of keys and values.
  const latent = size('kv_lora_rank');
  const perLayer = latent
    ? latent + (size('qk_rope_head_dim') ?? 0)
    : 2 * (size('num_key_value_heads') ?? heads) * headSize;
  return {
    cacheBytesPerToken: Math.ceil(2 * layers * perLayer),
    embeddingBytes: 2 * (vocabSize ?? 0) * hiddenSize,
    maxContext: size('max_position_embeddings'),
  };
}

/** The context asked for, or as much of it as the model takes. */
export function contextFor(footprint: Footprint | undefined, wanted = DEFAULT_CONTEXT): number {
  return Math.min(wanted, footprint?.maxContext ?? wanted);
}

/** In the unit that cards are sold in, and rounded up so that what reads as fitting does fit. */
export function formatVram(bytes: number | undefined): string {
  return bytes === undefined ? '?' : `${(Math.ceil((bytes / GIB) * 10) / 10).toFixed(1)} GiB`;
}

/** Linear-attention and state-space layers keep no cache that grows. Sliding windows count in full, to be safe. */
function attentionLayers({ text, layers }: ModelConfig): number | undefined {
  const types = z.array(z.string()).safeParse(text.layer_types).data;
  if (types) return types.filter((type) => !/linear|mamba|conv/.test(type)).length;
  if (typeof text.hybrid_override_pattern === 'string') return text.hybrid_override_pattern.split('*').length - 1;
  return layers && Math.ceil(layers / (positiveInteger(text.full_attention_interval) ?? 1));
}
