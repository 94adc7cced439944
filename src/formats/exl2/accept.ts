import { z } from 'zod';
import type { ModelConfig } from '../../model/config.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { ConverterVersion } from '../engine.js';
import { firstMissingLayer, layerOf } from '../exllama/parts.js';

const FLOATS = ['F32', 'F16', 'BF16'];
const ropeSchema = z.object({ rope_theta: z.number().optional(), rope_type: z.string().default('default') });

export function accept({ config, tensors }: SourceFacts, converter: ConverterVersion): string[] {
  checkArchitecture(config, converter);
  checkRope(config);
  const packed = tensors.find(({ name, dtype }) => /weight(_packed)?$/.test(name) && !FLOATS.includes(dtype));
  if (packed) {
    const message = `${truncate(packed.name, 120)} is stored as ${truncate(packed.dtype, 20)}, which ExLlamaV2 cannot convert. Link a BF16 or F16 copy of the model instead.`;
    throw new Refusal('unsupported_weights', message);
  }
  // DBRX names its layers in a way of its own.
  const missing = tensors.some(({ name }) => layerOf(name) !== undefined)
    ? firstMissingLayer(tensors, config)
    : undefined;
  if (missing !== undefined) {
    const message = `config.json describes a layer (number ${missing + 1}) that the weights lack. Ask the model's author to upload it whole.`;
    throw new Refusal('unsupported_weights', message);
  }
  return [];
}

export function checkArchitecture(
  { architectures }: ModelConfig,
  { version, architectures: known }: ConverterVersion,
): void {
  const [name] = architectures;
  if (name !== undefined && architectures.length === 1 && known.includes(name)) return;
  const named = truncate(architectures.join(' + '), 80) || 'unnamed';
  throw new Refusal('unsupported_architecture', `ExLlamaV2 ${version} does not support the ${named} architecture.`);
}

/** ExLlamaV2 ignores the `rope_parameters` of `transformers` 5. KL would not show this, as both models run wrongly. */
function checkRope({ text, architectures }: ModelConfig): void {
  const byLayerKind = z.object({ full_attention: ropeSchema }).transform((it) => it.full_attention);
  const rope = byLayerKind.or(ropeSchema).safeParse(text.rope_parameters).data;
  if (!rope) return;
  const theta = text.rope_theta ?? (architectures[0]?.startsWith('Gemma3') ? 1e6 : 1e4);
  if ((rope.rope_theta ?? theta) === theta && (rope.rope_type === 'default' || text.rope_scaling)) return;
  const message =
    "ExLlamaV2 ignores rope_parameters in config.json, so it would run this model wrongly. Ask the model's author to repeat them as rope_theta and rope_scaling.";
  throw new Refusal('invalid_config', message);
}
