import { z } from 'zod';
import { parseOrRefuse } from '../../../model/json.js';
import type { Refusal } from '../../../support/errors.js';
import { uint32 } from '../parse.js';
import type { GgufArch } from '../tensor-slots.js';
import type { Metadata } from './header.js';

export interface Rope {
  metadata: Metadata;
  /** What each frequency is divided by. Llama 3's scaling is stored as this tensor, not as settings. */
  factors?: Float32Array;
}

const positive = z.number().positive();
const parametersSchema = z.looseObject({
  rope_type: z.string().nullish(),
  type: z.string().nullish(),
  rope_theta: positive.nullish(),
  partial_rotary_factor: z.number().nullish(),
  factor: positive.nullish(),
  original_max_position_embeddings: uint32.nullish(),
  low_freq_factor: positive.default(1),
  high_freq_factor: positive.default(4),
});
type Parameters = z.infer<typeof parametersSchema>;

/** `transformers` 5 gathers in `rope_parameters` what earlier versions spread over the other keys. */
const configSchema = z.object({
  rope_parameters: parametersSchema.nullish(),
  rope_scaling: parametersSchema.nullish(),
  rope_theta: positive.nullish(),
  partial_rotary_factor: z.number().nullish(),
  original_max_position_embeddings: uint32.nullish(),
});

export function readRope(
  settings: Record<string, unknown>,
  { family, headSize, context }: { family: GgufArch; headSize: number; context: number },
  cannotRun: (what: string) => Refusal,
): Rope {
  const config = parseOrRefuse(configSchema, settings, 'config.json', 'invalid_config');
  const rope = config.rope_scaling ?? config.rope_parameters ?? parametersSchema.parse({});
  const type = rope.rope_type ?? rope.type ?? 'default';
  const theta = rope.rope_theta ?? config.rope_theta ?? config.rope_parameters?.rope_theta ?? 10_000;
  const trained = config.original_max_position_embeddings ?? rope.original_max_position_embeddings ?? context;
  const base: Metadata = { 'rope.freq_base': { float: theta } };

  if ((rope.partial_rotary_factor ?? config.partial_rotary_factor ?? 1) !== 1) throw cannotRun('partial rope');
  if ('full_attention' in rope || 'sliding_attention' in rope) throw cannotRun('a rope for each kind of layer');
  // Dynamic scaling begins only beyond the context length that the file declares.
  if (type === 'default' || type === 'dynamic') return { metadata: base };

  const { factor } = rope;
  if (!factor) throw cannotRun(`${type} rope scaling without a factor`);
  const scaled: Metadata = { ...base, 'rope.scaling.type': type, 'rope.scaling.factor': { float: factor } };
  if (type === 'linear') return { metadata: scaled };
  if (type === 'yarn') {
    const tuned = tunedYarnSetting(rope, factor);
    if (tuned) throw cannotRun(`YaRN with its own ${tuned}`);
    return { metadata: { ...scaled, 'rope.scaling.original_context_length': trained } };
  }
  if (type !== 'llama3' || family !== 'llama') throw cannotRun(`${type} rope scaling`);

  const { low_freq_factor: low, high_freq_factor: high } = rope;
  const factors = Float32Array.from({ length: headSize / 2 }, (_, pair) => {
    const turns = trained / (2 * Math.PI * theta ** ((2 * pair) / headSize));
    const kept = turns >= high ? 1 : turns <= low ? 0 : (turns - low) / (high - low);
    return 1 / (kept + (1 - kept) / factor);
  });
  return { metadata: base, factors };
}

/** llama.cpp does not read these from a file, so only their defaults come through. */
function tunedYarnSetting(rope: Parameters, factor: number): string | undefined {
  if (rope.mscale && rope.mscale_all_dim) return 'mscale';
  if (rope.truncate === false) return 'truncate';
  const defaults = { beta_fast: 32, beta_slow: 1, attention_factor: 1 + 0.1 * Math.log(Math.max(1, factor)) };
  return Object.entries(defaults).find(([key, usual]) => !(Math.abs(Number(rope[key] ?? usual) - usual) < 1e-4))?.[0];
}
