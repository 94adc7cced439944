import { createReadStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { type Metadata, PREAMBLE_BYTES, encodeHeader } from '../convert/header.js';
import { type TensorType, aligned } from '../ggml.js';
import type { Encoder } from '../rounding/encoder.js';
import { type WeightFile, slabsOf } from '../weight-file.js';

/** llama.cpp's stock file, which lends its metadata and every tensor that stays as it is. */
export interface Template {
  path: string;
  file: WeightFile;
  /** Added to its own. */
  metadata: Metadata;
}

export interface Changes {
  types: ReadonlyMap<string, TensorType>;
  /** Gives nothing for a tensor that must stay as the stock file has it. */
  encoderOf: (name: string) => Encoder | undefined;
  onTensor: (done: number, total: number) => void;
}

export async function headerOf({ path, file, metadata }: Template, types?: Changes['types']): Promise<Buffer> {
  const { values, tensors, metadataEnd } = file.header;
  const bytes = await buffer(createReadStream(path, { start: PREAMBLE_BYTES, end: metadataEnd - 1 }));
  const retyped = tensors.map((tensor) => ({ ...tensor, type: types?.get(tensor.name) ?? tensor.type }));
  return encodeHeader(metadata, retyped, { count: Number(values.get('kv_count')), bytes });
}

/** Writes a copy of the stock file with these changes. */
export async function writeVariant(path: string, template: Template, changes?: Changes): Promise<void> {
  const { file } = template;
  async function* chunks(): AsyncGenerator<Uint8Array> {
    yield await headerOf(template, changes?.types);
    for (const [at, tensor] of file.header.tensors.entries()) {
      const type = changes?.types.get(tensor.name) ?? tensor.type;
      const encoder = changes?.encoderOf(tensor.name);
      const isChanged = encoder && (type !== tensor.type || encoder.rerounds(type));
      let length = 0;
      for await (const slab of isChanged ? encoder.slabs(type) : copied(file, tensor)) {
        length += slab.length;
        yield slab;
      }
      yield Buffer.alloc(aligned(length) - length);
      changes?.onTensor(at + 1, file.header.tensors.length);
    }
  }
  await writeFile(path, chunks());
}

function* copied(file: WeightFile, tensor: WeightFile['header']['tensors'][number]): Generator<Uint8Array> {
  for (const slab of slabsOf(tensor)) yield file.read(tensor, slab);
}
