export type FloatType = 'F32' | 'F16' | 'BF16';

/** Every F16's value, which is faster to look up than to compute. */
let halfValues: Float32Array | undefined;

/** Converts 16-bit floats to F32, or F32 to 16 bits, into `target`. Returns the part that it filled. */
export function convertFloats(source: Buffer, from: FloatType, to: FloatType, target: Buffer): Buffer {
  if (from === 'F32') {
    const singles = new Uint32Array(source.buffer, source.byteOffset, source.length / 4);
    const halves = new Uint16Array(target.buffer, target.byteOffset, singles.length);
    narrow(singles, to, halves);
    return target.subarray(0, halves.byteLength);
  }
  for (let at = 0; at < source.length; at += 2) {
    const bits = source.readUInt16LE(at);
    if (from === 'BF16') target.writeInt32LE(bits << 16, 2 * at);
    else target.writeFloatLE(fromHalf(bits), 2 * at);
  }
  return target.subarray(0, 2 * source.length);
}

export function isFloatType(dtype: string): dtype is FloatType {
  return dtype === 'F32' || dtype === 'F16' || dtype === 'BF16';
}

/** F32 bytes are not copied. */
export function decodeFloats({ buffer, byteOffset, length }: Uint8Array, from: FloatType): Float32Array {
  if (from === 'F32') return new Float32Array(buffer, byteOffset, length / 4);
  const halves = new Uint16Array(buffer, byteOffset, length / 2);
  const floats = new Float32Array(halves.length);
  const words = new Uint32Array(floats.buffer);
  if (from === 'BF16') for (let at = 0; at < halves.length; at++) words[at] = (halves[at] ?? 0) << 16;
  else {
    const values = (halfValues ??= Float32Array.from({ length: 2 ** 16 }, (_, bits) => fromHalf(bits)));
    for (let at = 0; at < halves.length; at++) floats[at] = values[halves[at] ?? 0] ?? 0;
  }
  return floats;
}

/** Rounds to the nearest, and a tie to the even one. */
export function encodeFloats({ buffer, byteOffset, length }: Float32Array, to: FloatType): Uint8Array {
  if (to === 'F32') return new Uint8Array(buffer, byteOffset, 4 * length);
  const [words, halves] = [new Uint32Array(buffer, byteOffset, length), new Uint16Array(length)];
  narrow(words, to, halves);
  return new Uint8Array(halves.buffer);
}

function narrow(singles: Uint32Array, to: FloatType, halves: Uint16Array): void {
  if (to === 'BF16') for (let at = 0; at < singles.length; at++) halves[at] = roundOff(singles[at] ?? 0, 16);
  else for (let at = 0; at < singles.length; at++) halves[at] = toHalf(singles[at] ?? 0);
}

/** Rounds an F32's bits to the nearest F16, with ties to even. */
function toHalf(bits: number): number {
  const sign = (bits >>> 16) & 0x8000;
  const size = bits & 0x7fff_ffff;
  if (size >= 0x4780_0000) return sign | (size > 0x7f80_0000 ? 0x7e00 : 0x7c00);
  if (size >= 0x3880_0000) return sign | roundOff(size - 0x3800_0000, 13);
  if (size < 0x3300_0000) return sign;
  return sign | roundOff((size & 0x7f_ffff) | 0x80_0000, 126 - (size >>> 23));
}

function roundOff(value: number, bits: number): number {
  return (value + (1 << (bits - 1)) - 1 + ((value >>> bits) & 1)) >>> bits;
}

function fromHalf(bits: number): number {
  const sign = bits & 0x8000 ? -1 : 1;
  const exponent = (bits >>> 10) & 0x1f;
  const fraction = bits & 0x3ff;
  if (exponent === 0x1f) return fraction === 0 ? sign * Infinity : NaN;
  return exponent === 0 ? sign * fraction * 2 ** -24 : sign * (0x400 + fraction) * 2 ** (exponent - 25);
}
