// An adapter from mlx-lm is read as the one that PEFT would have saved.
import { z } from 'zod';
import { Refusal } from '../../support/errors.js';
import { parseOrRefuse } from '../json.js';
import type { Tensor } from '../safetensors.js';
import type { Reader } from '../source.js';
import { type View, stridesOf } from '../weights/views.js';
import { ADAPTER_CONFIG } from './files.js';

const settingsSchema = z.object({
  model: z.string().nullish(),
  fine_tune_type: z.string().nullish(),
  use_dora: z.boolean().nullish(),
  lora_parameters: z.object({ rank: z.int().positive(), scale: z.number() }),
});

/** The settings under PEFT's names. Any other config comes back as it is. */
export function asPeftSettings(json: unknown, id: string): unknown {
  const config = z.looseObject({}).safeParse(json).data;
  if (!config || 'peft_type' in config || !('lora_parameters' in config || 'fine_tune_type' in config)) return json;
  if (config.fine_tune_type === 'full') {
    const message = `${id} is a full fine-tune from mlx-lm, not a LoRA. Ask its author to publish it with mlx_lm.fuse.`;
    throw new Refusal('unsupported_adapter', message);
  }
  const settings = parseOrRefuse(settingsSchema, config, ADAPTER_CONFIG, 'invalid_adapter');
  const { rank, scale } = settings.lora_parameters;
  const isDora = settings.fine_tune_type === 'dora' || settings.use_dora === true;
  // mlx-lm multiplies by the scale itself, where PEFT divides alpha by the rank.
  return { base_model_name_or_path: settings.model, r: rank, lora_alpha: scale * rank, use_dora: isDora };
}

/** mlx-lm stores both factors transposed. */
export function asPeftTensor(reader: Reader, { name, dtype, shape, file, offset }: Tensor): View {
  const stored = {
    dtype,
    place: String(offset),
    read: (at: number, length: number) => reader.read(file, offset + at, length),
  };
  const [, module = '', factor] = /^(.*)\.lora_([ab])$/.exec(name) ?? [];
  if (factor === undefined) {
    // Its DoRA scales an embedding's rows, and PEFT's the columns.
    const renamed = name.replace(/(?<!embed_tokens)\.m$/, '.lora_magnitude_vector');
    return { ...stored, name: renamed, shape, strides: stridesOf(shape) };
  }
  const role = module.endsWith('embed_tokens') ? `embedding_${factor.toUpperCase()}` : `${factor.toUpperCase()}.weight`;
  return { ...stored, name: `${module}.lora_${role}`, shape: shape.toReversed(), strides: stridesOf(shape).reverse() };
}
