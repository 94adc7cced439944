// The importance matrix in llama.cpp's format.
import { readFile, writeFile } from 'node:fs/promises';
import { aligned } from '../../../../llama/ggml.js';
import { Importance } from '../../../../quantization/calibration/importance.js';
import { writeWhole } from '../../../../support/write-whole.js';
import { type Metadata, encodeHeader } from '../../convert/header.js';
import { readHeader } from '../../header-reader.js';
import type { TypedTensor } from '../../stock-mix.js';

export interface Imatrix {
  importance: Importance;
  /** The text's name. */
  dataset: string;
  windowTokens: number;
}

export async function readImatrix(path: string): Promise<Imatrix> {
  const [{ values, tensors, dataStart }, file] = await Promise.all([readHeader(path), readFile(path)]);
  const arrays = new Map(
    tensors.map(({ name, shape, offset }) => {
      const start = file.byteOffset + dataStart + offset;
      return [name, new Float32Array(file.buffer.slice(start, start + 4 * shape.reduce((a, b) => a * b)))];
    }),
  );
  const importance = new Importance();
  importance.windows = Number(values.get('imatrix.chunk_count'));
  for (const [name, sums] of arrays) {
    const weight = name.replace(/\.in_sum2$/, '');
    const counts = arrays.get(`${weight}.counts`);
    if (counts) importance.entries.set(weight, { sums, counts });
  }
  const [dataset, windowTokens] = [String(values.get('imatrix.datasets')), Number(values.get('imatrix.chunk_size'))];
  return { importance, dataset, windowTokens };
}

export async function writeImatrix(path: string, { importance, dataset, windowTokens }: Imatrix): Promise<void> {
  const type = 'F32' as const;
  const arrays = [...importance.entries].flatMap(([weight, { sums, counts }]) => [
    { name: `${weight}.in_sum2`, type, shape: [counts.length, sums.length / counts.length], values: sums },
    { name: `${weight}.counts`, type, shape: [counts.length, 1], values: counts },
  ]);
  const metadata = {
    'general.type': 'imatrix',
    'imatrix.datasets': [dataset],
    'imatrix.chunk_count': importance.windows,
    'imatrix.chunk_size': windowTokens,
  };
  const data = arrays.flatMap(({ values }) => [
    new Uint8Array(values.buffer),
    Buffer.alloc(aligned(values.byteLength) - values.byteLength),
  ]);
  await writeWhole(path, (partial) => writeFile(partial, [encodeHeader(metadata, arrays), ...data]));
}

/** A weight that the text never used gets even importance, as the smallest types cannot be made without any. */
export function forQuantizer(importance: Importance, tensors: readonly TypedTensor[]): Map<string, Float32Array> {
  return new Map(
    tensors.flatMap(({ name, shape }) => {
      const size = (shape.at(-1) ?? 1) * (shape.at(-3) ?? 1);
      const even = shape.length > 1 && !name.includes('token_embd') ? new Float32Array(size).fill(1) : undefined;
      const measured = importance.importanceOf(name);
      const weights = measured?.length === size ? measured : even;
      return weights ? [[name, weights]] : [];
    }),
  );
}

/** The keys with which `llama-quantize` records a matrix in a quant. */
export function metadataOf({ importance, dataset }: Imatrix): Metadata {
  return {
    'quantize.imatrix.file': 'imatrix.gguf',
    'quantize.imatrix.dataset': dataset,
    'quantize.imatrix.entries_count': importance.entries.size,
    'quantize.imatrix.chunks_count': importance.windows,
  };
}
