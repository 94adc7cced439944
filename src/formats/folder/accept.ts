import { isFloatType } from '../../model/floats.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { firstMissingLayer, layerOf } from './parts.js';

/** Throws a `Refusal` unless the weights are plain floats, and have all the layers that the config describes. */
export function refuseUnfit({ config, tensors }: Pick<SourceFacts, 'config' | 'tensors'>, tool: string): void {
  const packed = tensors.find(({ name, dtype }) => /(weight(_packed)?|_blocks)$/.test(name) && !isFloatType(dtype));
  if (packed) {
    const message = `${truncate(packed.name, 120)} is stored as ${truncate(packed.dtype, 20)}, which ${tool} cannot convert. Link a BF16 or F16 copy of the model instead.`;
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
}
