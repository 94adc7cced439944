import { createReadStream } from 'node:fs';
import { truncate, writeFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import type { TensorType } from '../../../../llama/ggml.js';
import { copyBytes } from '../../../../support/copy-bytes.js';
import type { Place } from '../../../../support/raw-file.js';
import { type Metadata, PREAMBLE_BYTES, encodeHeader } from '../../convert/header.js';
import type { Header } from '../../header-reader.js';
import { bytesOf } from '../../stock-mix.js';

/** llama.cpp's stock file, which lends its metadata and every tensor that stays as it is. */
export interface Template {
  path: string;
  header: Header;
  /** Added to its own. */
  metadata: Metadata;
}

type Types = ReadonlyMap<string, TensorType>;

export async function headerOf({ path, header, metadata }: Template, types?: Types): Promise<Buffer> {
  const { values, tensors, metadataEnd } = header;
  const bytes = await buffer(createReadStream(path, { start: PREAMBLE_BYTES, end: metadataEnd - 1 }));
  const retyped = tensors.map((tensor) => ({ ...tensor, type: types?.get(tensor.name) ?? tensor.type }));
  return encodeHeader(metadata, retyped, { count: Number(values.get('kv_count')), bytes });
}

/** Writes a copy of the stock file, with gaps for the tensors that get these types. It returns where the gaps are. */
export async function writeAround(
  path: string,
  template: Template,
  types: Types = new Map(),
): Promise<Map<string, Place>> {
  const header = await headerOf(template, types);
  await writeFile(path, header);
  const gaps = new Map<string, Place>();
  let position = header.length;
  for (const tensor of template.header.tensors) {
    const type = types.get(tensor.name);
    if (type) gaps.set(tensor.name, { path, position });
    else {
      const start = template.header.dataStart + tensor.offset;
      await copyBytes({ path: template.path, position: start }, { path, position }, bytesOf(tensor));
    }
    position += bytesOf({ ...tensor, type: type ?? tensor.type });
  }
  await truncate(path, position);
  return gaps;
}
