import { elementCount, type Tensor } from '../../../model/safetensors.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';
import { TENSOR_TYPES } from '../../../llama/ggml.js';
import { OUTPUT, ROPE_FACTORS, slotsOf, type Slot } from '../tensor-slots.js';
import type { Architecture } from './architecture.js';
import type { FloatType } from '../../../model/floats.js';

export interface Weight {
  name: string;
  shape: number[];
  type: FloatType;
  from: StoredWeight | Float32Array;
}

export interface StoredWeight extends Tensor {
  dtype: FloatType;
  /** The number of rows per attention head, if the rows must be reordered. */
  headRows: number | undefined;
}

/** Old checkpoints saved this table, which follows from the config. */
const DERIVED = /\.rotary_emb\.inv_freq$/;

/** Matches the source's tensors to llama.cpp's, one for one. Anything missing, misshapen or left over is refused. */
export function planWeights({ dimensions, tied, ropeFactors }: Architecture, tensors: readonly Tensor[]): Weight[] {
  const unused = new Map<string, Tensor>();
  for (const tensor of tensors.filter(({ name }) => !DERIVED.test(name))) {
    if (unused.has(tensor.name)) throw unusable(`${tensor.name} is in more than one file`);
    unused.set(tensor.name, tensor);
  }
  const weights: Weight[] = [];
  if (ropeFactors) weights.push({ name: ROPE_FACTORS, shape: [ropeFactors.length], type: 'F32', from: ropeFactors });
  for (const slot of slotsOf(dimensions)) {
    const tensor = unused.get(slot.sourceName);
    unused.delete(slot.sourceName);
    const rotated = dimensions.family === 'llama' && /\.attn_[qk]\./.test(slot.name);
    if (tensor) weights.push(toWeight(slot, tensor, rotated ? dimensions.headSize : undefined));
    else if (slot.name === OUTPUT ? !tied : !slot.optional) throw unusable(`${slot.sourceName} is missing`);
  }
  const [extra] = unused.keys();
  if (extra !== undefined) throw unusable(`this architecture has no place for ${extra}`);
  return weights;
}

function toWeight({ name, shape }: Slot, tensor: Tensor, headRows: number | undefined): Weight {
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
  const type = shape.length === 1 ? 'F32' : dtype === 'F32' ? 'F16' : dtype;
  return { name, shape, type, from: { ...tensor, dtype, headRows } };
}

function unusable(why: string): Refusal {
  const message = `These weights cannot become a GGUF: ${truncate(why, 200)}. Use the model's original, unquantized upload.`;
  return new Refusal('unsupported_weights', message);
}
