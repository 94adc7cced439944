import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { elementCount } from '../../model/safetensors.js';
import { type TensorType, rowBytes } from '../../llama/ggml.js';
import { type Weight, widthOf } from '../../quantization/weights.js';
import { type Header, readHeader } from './header-reader.js';

export type StoredTensor = Header['tensors'][number];

/** A GGUF's tensors, each with its place in the file. */
export function weightsIn(path: string, { tensors, dataStart }: Header): Weight<TensorType>[] {
  return tensors.map(({ name, shape, type, offset }) => ({ name, shape, type, path, position: dataStart + offset }));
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

  read(tensor: StoredTensor, { firstRow, rows }: { firstRow: number; rows: number }): Uint8Array {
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
