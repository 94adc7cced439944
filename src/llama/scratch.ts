import koffi from 'koffi';

const CACHE_LINE = 64;

/** Memory that is used again and again, so that it does not grow with a model's depth. The kernels like its alignment. */
export class Scratch {
  private memory = new Uint8Array();

  /** Holds anything at first, and is valid until the next call. */
  bytes(length: number): Uint8Array {
    if (this.memory.length < length) {
      const memory = new Uint8Array(length + CACHE_LINE);
      const start = Number(-koffi.address(memory) & BigInt(CACHE_LINE - 1));
      this.memory = memory.subarray(start, start + length);
    }
    return this.memory.subarray(0, length);
  }

  floats(length: number): Float32Array {
    const { buffer, byteOffset } = this.bytes(4 * length);
    return new Float32Array(buffer, byteOffset, length);
  }

  halves(length: number): Uint16Array {
    const { buffer, byteOffset } = this.bytes(2 * length);
    return new Uint16Array(buffer, byteOffset, length);
  }
}
