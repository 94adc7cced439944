import type { ModelConfig } from '../../model/config.js';
import { isFloatType } from '../../model/floats.js';
import { type Json, objectAt } from '../../model/mends/mend.js';
import { type Tensor, elementCount } from '../../model/safetensors.js';
import { widthOf } from '../../quantization/weights.js';
import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { moduleOf } from './modules.js';
import { type Scheme, schemeSchema } from './schemes.js';

/** A tensor as the model uses it. If it is quantized, it has the type of its scales, and its bytes are the codes. */
export interface Stored extends Tensor {
  packed?: { scheme: Scheme; scales: Tensor; biases: Tensor };
}

/** The default scheme of an MLX quant in the affine mode, or nothing for any other model. */
export function defaultSchemeIn({ quantization }: Json): Scheme | undefined {
  return schemeSchema.safeParse(quantization).data;
}

/** Joins each module's three tensors. Throws a `Refusal` if they do not match the config. */
export function storedTensors(tensors: readonly Tensor[], { raw }: ModelConfig): Stored[] {
  const byName = new Map(tensors.map((it) => [it.name, it]));
  const listed = objectAt(raw, 'quantization') ?? {};

  return tensors.flatMap((tensor): Stored[] => {
    if (/\.(scales|biases)$/.test(tensor.name) && byName.has(tensor.name.replace(/\w+$/, 'weight'))) return [];
    if (tensor.dtype !== 'U32' || !tensor.name.endsWith('.weight')) return [tensor];

    const path = moduleOf(tensor);
    const [scales, biases] = [byName.get(`${path}.scales`), byName.get(`${path}.biases`)];
    const scheme = schemeSchema.safeParse(objectAt(listed, path) ?? listed).data;
    if (!scheme || !scales || !biases)
      throw unreadable(path, 'is not stored in the affine mode, with scales and biases');
    const shape = [...scales.shape.slice(0, -1), widthOf(scales) * scheme.group_size];
    const fits =
      8 * tensor.sizeBytes === elementCount({ shape }) * scheme.bits && biases.sizeBytes === scales.sizeBytes;
    if (!fits || !isFloatType(scales.dtype)) throw unreadable(path, 'does not have the bits that config.json gives it');

    const sizeBytes = scales.sizeBytes * scheme.group_size;
    return [{ ...tensor, dtype: scales.dtype, shape, sizeBytes, packed: { scheme, scales, biases } }];
  });
}

function unreadable(path: string, why: string): Refusal {
  return new Refusal('invalid_quant', `${truncate(path, 120)} ${why}. Use another copy of the quant.`);
}
