import { readFile, writeFile } from 'node:fs/promises';
import { Failure } from '../../../support/errors.js';
import { type Metadata, encodeHeader } from '../convert/header.js';
import { aligned } from '../ggml.js';
import { readHeader } from '../header-reader.js';
import type { TypedTensor } from '../stock-mix.js';
import { writeWhole } from '../write-whole.js';
import type { Inputs } from './inputs.js';

interface Entry {
  /** For each matrix of the tensor: each input column's sum of squares, and the number of vectors. */
  sums: Float32Array;
  counts: Float32Array;
}

/** The importance matrix: how large each weight's input is, on average, over the calibration text. */
export class Imatrix {
  readonly entries = new Map<string, Entry>();
  windows = 0;
  private dataset = '';

  /** Reads llama.cpp's format. */
  static async read(path: string): Promise<Imatrix> {
    const [{ values, tensors, dataStart }, file] = await Promise.all([readHeader(path), readFile(path)]);
    const arrays = new Map(
      tensors.map(({ name, shape, offset }) => {
        const start = file.byteOffset + dataStart + offset;
        return [name, new Float32Array(file.buffer.slice(start, start + 4 * shape.reduce((a, b) => a * b)))];
      }),
    );
    const imatrix = new Imatrix();
    imatrix.windows = Number(values.get('imatrix.chunk_count'));
    imatrix.dataset = String(values.get('imatrix.datasets'));
    for (const [name, sums] of arrays) {
      const weight = name.replace(/\.in_sum2$/, '');
      const counts = arrays.get(`${weight}.counts`);
      if (counts) imatrix.entries.set(weight, { sums, counts });
    }
    return imatrix;
  }

  add({ weight, sharedWith, width, matrices, isRouted, vectors }: Inputs): void {
    const twin = sharedWith !== weight && !isRouted && matrices === 1 ? this.entries.get(sharedWith) : undefined;
    if (twin?.counts.length === 1) return void this.entries.set(weight, twin);
    const entry = this.entries.get(weight) ?? {
      sums: new Float32Array(matrices * width),
      counts: new Float32Array(matrices),
    };
    this.entries.set(weight, entry);
    const { sums, counts } = entry;
    const byMatrix = Array.from(counts, (): Float32Array[] => []);
    for (const { matrix, values } of vectors) byMatrix[matrix]?.push(values);
    for (const [matrix, own] of byMatrix.entries()) {
      counts[matrix] = (counts[matrix] ?? 0) + own.length;
      addSquares(sums.subarray(matrix * width, (matrix + 1) * width), own);
    }
  }

  /** The mean squares, as the quantizer takes them. An expert that no token reached gets even weights. */
  importanceOf(weight: string): Float32Array | undefined {
    const { sums, counts } = this.entries.get(weight) ?? {};
    return sums?.map((sum, at) => {
      const count = counts?.[Math.floor((at * counts.length) / sums.length)];
      return count ? sum / count : 1;
    });
  }

  /** A weight that the text never used gets even importance, as the smallest types cannot be made without any. */
  forQuantizer(tensors: readonly TypedTensor[]): Map<string, Float32Array> {
    return new Map(
      tensors.flatMap(({ name, shape }) => {
        const size = (shape.at(-1) ?? 1) * (shape.at(-3) ?? 1);
        const even = shape.length > 1 && !name.includes('token_embd') ? new Float32Array(size).fill(1) : undefined;
        const measured = this.importanceOf(name);
        const importance = measured?.length === size ? measured : even;
        return importance ? [[name, importance]] : [];
      }),
    );
  }

  /** The keys with which `llama-quantize` records a matrix in a quant. */
  describe(): Metadata {
    return {
      'quantize.imatrix.file': 'imatrix.gguf',
      'quantize.imatrix.dataset': this.dataset,
      'quantize.imatrix.entries_count': this.entries.size,
      'quantize.imatrix.chunks_count': this.windows,
    };
  }

  /** How many experts no token reached, and how many there are, over all layers. */
  unreachedExperts(): { unreached: number; total: number } {
    const layers = new Map(
      [...this.entries].filter(([name]) => name.includes('_exps')).map(([name, it]) => [name.split('.')[1], it.counts]),
    );
    const counts = [...layers.values()].flatMap((it) => [...it]);
    return { unreached: counts.filter((count) => count === 0).length, total: counts.length };
  }

  async write(path: string, { dataset, windowTokens }: { dataset: string; windowTokens: number }): Promise<void> {
    const arrays = [...this.entries].flatMap(([weight, { sums, counts }]) => {
      if (!sums.every(Number.isFinite)) {
        const message = `The inputs of ${weight} became infinite or NaN in calibration, so the model is numerically unstable. profile:fast needs no calibration.`;
        throw new Failure('unstable_model', message);
      }
      return [
        {
          name: `${weight}.in_sum2`,
          type: 'F32' as const,
          shape: [counts.length, sums.length / counts.length],
          values: sums,
        },
        { name: `${weight}.counts`, type: 'F32' as const, shape: [counts.length, 1], values: counts },
      ];
    });
    const metadata = {
      'general.type': 'imatrix',
      'imatrix.datasets': [dataset],
      'imatrix.chunk_count': this.windows,
      'imatrix.chunk_size': windowTokens,
    };
    const data = arrays.flatMap(({ values }) => [
      new Uint8Array(values.buffer),
      Buffer.alloc(aligned(values.byteLength) - values.byteLength),
    ]);
    await writeWhole(path, (partial) => writeFile(partial, [encodeHeader(metadata, arrays), ...data]));
  }
}

/** Takes four vectors in each pass, which is three times as fast as one. */
function addSquares(sums: Float32Array, vectors: readonly Float32Array[]): void {
  const zeros = new Float32Array(sums.length);
  for (let first = 0; first < vectors.length; first += 4) {
    const [a = zeros, b = zeros, c = zeros, d = zeros] = vectors.slice(first, first + 4);
    for (let at = 0; at < sums.length; at++)
      sums[at] = (sums[at] ?? 0) + (a[at] ?? 0) ** 2 + (b[at] ?? 0) ** 2 + (c[at] ?? 0) ** 2 + (d[at] ?? 0) ** 2;
  }
}
