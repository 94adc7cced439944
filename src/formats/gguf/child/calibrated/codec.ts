import type { Algebra } from '../../../../llama/algebra.js';
import { type TensorType, rowBytes } from '../../../../llama/ggml.js';
import type { CodecOf } from '../../../../quantization/codec.js';
import { gridOf } from './packing.js';

export function ggmlCodecs(algebra: Algebra): CodecOf<TensorType> {
  return (type) => ({
    bytesOf: (weights) => rowBytes(type, weights),
    encode: (values, width, importance) => algebra.encode(type, values, width, importance),
    decode: (bytes, into) => algebra.decode(type, bytes, into),
    runsAs: type,
    toRun: (bytes) => bytes,
    grid: gridOf(type),
  });
}
