import { gguf } from '@huggingface/gguf';
import { type TensorType, typeWithId } from '../../llama/ggml.js';
import type { TypedTensor } from './stock-mix.js';

export interface Header {
  values: Map<string, unknown>;
  /** Each offset counts from `dataStart`. */
  tensors: (TypedTensor & { offset: number })[];
  metadataEnd: number;
  dataStart: number;
}

/** Uses an independent reader, so that a mistake in our writer cannot go unnoticed. */
export async function readHeader(path: string): Promise<Header> {
  const { metadata, tensorInfos, tensorInfoByteRange, tensorDataOffset } = await gguf(path, { allowLocalFile: true });
  return {
    values: new Map<string, unknown>(Object.entries(metadata)),
    tensors: tensorInfos.map(({ name, shape, dtype, offset }) => ({
      name,
      shape: shape.map(Number).reverse(),
      type: knownType(dtype),
      offset: Number(offset),
    })),
    metadataEnd: tensorInfoByteRange[0],
    dataStart: Number(tensorDataOffset),
  };
}

function knownType(id: number): TensorType {
  const type = typeWithId(id);
  if (!type) throw new Error(`tensor type ${id} is none that Quantsmith uses`);
  return type;
}
