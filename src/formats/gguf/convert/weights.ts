import { TENSOR_TYPES } from '../../../llama/ggml.js';
import type { FloatType } from '../../../model/floats.js';
import { DERIVED_TENSOR } from '../../../model/mends/training-tensors.js';
import { type Tensor, elementCount } from '../../../model/safetensors.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';
import { OUTPUT, ROPE_FACTORS, type Slot, slotsOf } from '../tensor-slots.js';
import type { Architecture } from './architecture.js';
import type { Metadata } from './header.js';

export interface Weight {
  name: string;
  shape: number[];
  type: FloatType;
  from: StoredWeight | Float32Array;
}

/** What a family's own code makes of a model, without its tokenizer. */
export interface Network {
  family: string;
  vocab: number;
  metadata: Metadata;
  weights: Weight[];
  warnings: string[];
}

export interface StoredWeight extends Tensor {
  dtype: FloatType;
  /** The number of rows per attention head, if the rows must be reordered. */
  headRows: number | undefined;
}

/** Matches the source's tensors to llama.cpp's, one for one. Anything missing, misshapen or left over is refused. */
export function planWeights(
  { dimensions, tied, halfType, ropeFactors }: Architecture,
  tensors: readonly Tensor[],
): Weight[] {
  const slots = slotsOf(dimensions).map((slot) => ({
    ...slot,
    optional: slot.name === OUTPUT ? tied : slot.optional,
    headRows: dimensions.family === 'llama' && /\.attn_[qk]\./.test(slot.name) ? dimensions.headSize : undefined,
  }));
  const weights = fillSlots(slots, tensors, halfType);
  if (!ropeFactors) return weights;
  return [{ name: ROPE_FACTORS, shape: [ropeFactors.length], type: 'F32', from: ropeFactors }, ...weights];
}

export function fillSlots(slots: readonly Slot[], tensors: readonly Tensor[], halfType: FloatType): Weight[] {
  const unused = new Map<string, Tensor>();
  for (const tensor of tensors.filter(({ name }) => !DERIVED_TENSOR.test(name))) {
    if (unused.has(tensor.name)) throw unusable(`${tensor.name} is in more than one file`);
    unused.set(tensor.name, tensor);
  }
  const weights = slots.flatMap((slot) => {
    const tensor = unused.get(slot.sourceName);
    unused.delete(slot.sourceName);
    if (!tensor && !slot.optional) throw unusable(`${slot.sourceName} is missing`);
    return tensor ? toWeight(slot, tensor, halfType) : [];
  });
  const [extra] = unused.keys();
  if (extra !== undefined) throw unusable(`this architecture has no place for ${extra}`);
  return weights;
}

function toWeight({ name, shape, headRows, isExact }: Slot, tensor: Tensor, halfType: FloatType): Weight {
  const { dtype } = tensor;
  if (dtype !== 'BF16' && dtype !== 'F16' && dtype !== 'F32') {
    throw unusable(`${tensor.name} is ${dtype}, not BF16, F16 or F32`);
  }
  if (tensor.shape.join() !== shape.join()) {
    throw unusable(`${tensor.name} is ${tensor.shape.join(' x ')}, where config.json implies ${shape.join(' x ')}`);
  }
  if (tensor.sizeBytes !== elementCount(tensor) * TENSOR_TYPES[dtype].bytes) {
    throw unusable(`${tensor.name} has the wrong number of bytes for its shape`);
  }
  // llama.cpp computes with norms and biases in F32. A 16-bit matrix keeps every bit.
  const type = shape.length === 1 || isExact ? 'F32' : dtype === 'F32' ? halfType : dtype;
  return { name, shape, type, from: { ...tensor, dtype, headRows } };
}

function unusable(why: string): Refusal {
  const message = `These weights cannot become a GGUF: ${truncate(why, 200)}. Use the model's original, unquantized upload.`;
  return new Refusal('unsupported_weights', message);
}
