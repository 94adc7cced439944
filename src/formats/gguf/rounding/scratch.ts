import { closeSync, fstatSync, openSync, readSync } from 'node:fs';

/** An array that is used again for each layer, so that memory does not grow with their number. */
export class Scratch {
  private values = new Float32Array();

  /** Valid until the next call. */
  zeros(length: number): Float32Array {
    if (this.values.length < length) this.values = new Float32Array(length);
    return this.values.subarray(0, length).fill(0);
  }

  /** A file of floats, which is valid until the next call too. */
  read(path: string): Float32Array {
    const file = openSync(path, 'r');
    try {
      const values = this.zeros(fstatSync(file).size / 4);
      if (readSync(file, values, 0, values.byteLength, 0) < values.byteLength) throw new Error(`${path} ends early`);
      return values;
    } finally {
      closeSync(file);
    }
  }
}

export type Scratches = readonly [Scratch, Scratch, Scratch];

export function newScratches(): Scratches {
  return [new Scratch(), new Scratch(), new Scratch()];
}
