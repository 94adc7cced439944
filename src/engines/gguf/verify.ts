import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { gguf } from '@huggingface/gguf';
import { z } from 'zod';
import type { Recipe } from '../../model/recipe.js';
import { elementCount } from '../../model/safetensors.js';
import { Failure } from '../../support/errors.js';
import { unlessMissing } from '../../support/files.js';
import { sum } from '../../support/format.js';
import { FILE_TYPES, TENSOR_TYPES, storedBytes, type TensorType } from './ggml.js';
import { FAMILIES, ROPE_FACTORS, slotsOf, type Dimensions } from './layout.js';
import { fileTypeOf, mixOf, type TypedTensor } from './mix.js';
import { uint32 } from './parse.js';

/** Proves that a GGUF is a whole model of the recipe's types, and returns its bits per weight. */
export async function verifyGguf({ path, recipe }: { path: string; recipe: Recipe }): Promise<number> {
  const wrong = (why: string, cause?: unknown): Failure =>
    new Failure('verification_failed', `${basename(path)} ${why}, so it will not be published. Try again.`, { cause });

  const file = await unlessMissing(stat(path));
  if (!file) throw wrong('was not written');
  const { fileType, model, tensors, dataStart } = await readHeader(path).catch((cause: unknown) => {
    throw wrong('has no readable GGUF header', cause);
  });
  if (fileType !== FILE_TYPES[fileTypeOf(recipe)].id) throw wrong(`is not of type ${recipe.label}`);

  const shapes = new Map(tensors.map(({ name, shape }) => [name, shape.join()]));
  for (const { name, shape, optional } of slotsOf(model)) {
    if (shapes.has(name) ? shapes.get(name) !== shape.join() : !optional) throw wrong(`lacks a well-shaped ${name}`);
    shapes.delete(name);
  }
  const extra = [...shapes.keys()].find((name) => name !== ROPE_FACTORS);
  if (extra !== undefined) throw wrong(`has a stray tensor, ${extra}`);

  const mix = mixOf(model, tensors, recipe);
  let dataBytes = 0;
  for (const [index, tensor] of tensors.entries()) {
    const expected = mix[index]?.type;
    if (tensor.type !== expected) throw wrong(`has ${tensor.name} as ${tensor.type}, not ${String(expected)}`);
    if (tensor.offset !== dataBytes) throw wrong(`has ${tensor.name} in the wrong place`);
    dataBytes += storedBytes(tensor.type, elementCount(tensor));
  }
  if (file.size !== dataStart + dataBytes) throw wrong(`has ${file.size} bytes, not ${dataStart + dataBytes}`);
  return (8 * dataBytes) / sum(tensors.map(elementCount));
}

interface Header {
  fileType: number;
  model: Dimensions;
  tensors: (TypedTensor & { offset: number })[];
  dataStart: number;
}

/** The reader is not ours, so it shares no mistake with the writer. */
async function readHeader(path: string): Promise<Header> {
  const { metadata, tensorInfos, tensorDataOffset } = await gguf(path, { allowLocalFile: true });
  const values = new Map<string, unknown>(Object.entries(metadata));
  const family = z.enum(FAMILIES).parse(values.get('general.architecture'));
  const setting = (key: string): number => uint32.parse(values.get(`${family}.${key}`));
  return {
    fileType: uint32.parse(values.get('general.file_type')),
    model: {
      family,
      layers: setting('block_count'),
      hidden: setting('embedding_length'),
      feedForward: setting('feed_forward_length'),
      heads: setting('attention.head_count'),
      kvHeads: setting('attention.head_count_kv'),
      headSize: setting('attention.key_length'),
      vocab: z.array(z.string()).parse(values.get('tokenizer.ggml.tokens')).length,
    },
    tensors: tensorInfos.map(({ name, shape, dtype, offset }) => ({
      name,
      shape: shape.map(Number).reverse(),
      type: typeWithId(dtype),
      offset: Number(offset),
    })),
    dataStart: Number(tensorDataOffset),
  };
}

function typeWithId(id: number): TensorType {
  const type = (Object.keys(TENSOR_TYPES) as TensorType[]).find((it) => TENSOR_TYPES[it].id === id);
  if (!type) throw new Error(`No recipe uses tensor type ${id}`);
  return type;
}
