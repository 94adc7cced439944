import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { elementCount } from '../../model/safetensors.js';
import { rowBytes } from './ggml.js';
import { type Header, readHeader } from './header-reader.js';

export type StoredTensor = Header['tensors'][number];

/** A run of rows within one matrix of a tensor. A mixture's tensor holds a matrix for each expert. */
export interface Slab {
  matrix: number;
  /** Counted through the whole tensor. */
  firstRow: number;
  rows: number;
}

/** Small enough to keep memory flat and in the CPU's cache, and large enough for the matrix kernels. */
const SLAB_WEIGHTS = 2 ** 21;

export function widthOf({ shape }: Pick<StoredTensor, 'shape'>): number {
  return shape.at(-1) ?? 1;
}

export function* slabsOf(tensor: StoredTensor): Generator<Slab> {
  const [width, height] = [widthOf(tensor), tensor.shape.at(-2) ?? 1];
  const step = 64 * Math.ceil(SLAB_WEIGHTS / width / 64);
  for (let matrix = 0; matrix < elementCount(tensor) / width / height; matrix++) {
    for (let row = 0; row < height; row += step)
      yield { matrix, firstRow: matrix * height + row, rows: Math.min(step, height - row) };
  }
}

/** A GGUF whose tensors are read some rows at a time. */
export class WeightFile {
  static async open(path: string): Promise<WeightFile> {
    return new WeightFile(await readHeader(path), openSync(path, 'r'));
  }

  private constructor(
    readonly header: Header,
    private readonly file: number,
  ) {}

  read(tensor: StoredTensor, { firstRow, rows }: Omit<Slab, 'matrix'>): Uint8Array {
    const bytes = new Uint8Array(rows * rowBytes(tensor.type, widthOf(tensor)));
    if (readSync(this.file, bytes, 0, bytes.length, this.positionOf(tensor, firstRow)) < bytes.length)
      throw new Error(`${tensor.name} ends early`);
    return bytes;
  }

  isWhole(): boolean {
    const { size } = fstatSync(this.file);
    return this.header.tensors.every((it) => this.positionOf(it, elementCount(it) / widthOf(it)) <= size);
  }

  close(): void {
    closeSync(this.file);
  }

  private positionOf(tensor: StoredTensor, row: number): number {
    return this.header.dataStart + tensor.offset + row * rowBytes(tensor.type, widthOf(tensor));
  }
}
