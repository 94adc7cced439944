import type { ModelConfig } from '../../model/config.js';
import { objectAt } from '../../model/mends/mend.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { ConverterVersion } from '../engine.js';
import { firstMissingLayer, layerOf } from '../exllama/parts.js';

const FLOATS = ['F32', 'F16', 'BF16'];
/** No setting cures this: it works out which frequencies to scale from the context that it is loaded with. */
const YARN_DIFFERS =
  'ExLlamaV2 applies YaRN differently from transformers, so the quant may be worse than its source. EXL3 does not.';

export function accept({ config, tensors }: SourceFacts, converter: ConverterVersion): string[] {
  checkArchitecture(config, converter);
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
  const scaling = objectAt(config.text, 'rope_scaling');
  return (scaling?.rope_type ?? scaling?.type) === 'yarn' ? [YARN_DIFFERS] : [];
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
