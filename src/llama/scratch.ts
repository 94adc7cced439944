import koffi from 'koffi';

const CACHE_LINE = 64;

/** Memory that is used again and again, so that it does not grow with a model's depth. The kernels like its alignment. */
export class Scratch {
  private memory = new ArrayBuffer(0);
  private start = 0;

  /** Holds anything at first, and is valid until the next call. */
  bytes(length: number): Uint8Array {
    return new Uint8Array(...this.room(length), length);
  }

  floats(length: number): Float32Array {
    return new Float32Array(...this.room(4 * length), length);
  }

  halves(length: number): Uint16Array {
    return new Uint16Array(...this.room(2 * length), length);
  }

  /** It is no array of bytes, as Node 20 limits an array to 2³² elements, and the widest layers need more than 4 GiB. */
  private room(bytes: number): [memory: ArrayBuffer, start: number] {
    if (this.memory.byteLength - this.start < bytes) {
      this.memory = new ArrayBuffer(bytes + CACHE_LINE);
      this.start = Number(-koffi.address(new Uint8Array(this.memory, 0, 1)) & BigInt(CACHE_LINE - 1));
    }
    return [this.memory, this.start];
  }
}
