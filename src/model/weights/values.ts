import { sum } from '../../support/format.js';
import { decodeFloats, isFloatType } from '../floats.js';
import { type Tensor, elementCount } from '../safetensors.js';
import type { SourceFacts } from '../source.js';
import { CHUNK_BYTES, type Reading, storedBytes } from './stored-bytes.js';

/** What one tensor's values are like. */
interface Range {
  /** The largest finite one, without its sign. */
  largest: number;
  /** The rows that have an infinity or a NaN, as far as `MAX_BAD_ROWS`. */
  badRows: number[];
}

/** Finds the range of a tensor by its stored bytes, so it still does once the tensor has another name. */
export type Values = (tensor: Tensor) => Range | undefined;

export const F16_MAX = 65_504;
/** More than any vocabulary's padding. */
const MAX_BAD_ROWS = 2 ** 16;
const RUN_PAIRS = 1024;
/** Each type's bits for infinity, and the mask that takes its sign off. */
const BITS = {
  F32: { infinity: 0x7f80_0000, mask: 0x7fff_ffff },
  BF16: { infinity: 0x7f80, mask: 0x7fff },
  F16: { infinity: 0x7c00, mask: 0x7fff },
};

/** Reads every float of a source that is on this machine, through one buffer. */
export async function readValues(
  { snapshot, tensors }: SourceFacts,
  dir: string,
  { signal, onProgress }: Reading,
): Promise<Values> {
  const keyOf = ({ file, offset }: Tensor): string => `${offset} ${file}`;
  const ranges = new Map<string, Range>();
  const [chunk, totalBytes] = [Buffer.allocUnsafeSlow(CHUNK_BYTES), sum(tensors.map((it) => it.sizeBytes))];
  let doneBytes = 0;
  for (const tensor of tensors) {
    const { dtype, shape } = tensor;
    if (!isFloatType(dtype) || tensor.sizeBytes === 0) continue;
    const [{ infinity, mask }, width] = [BITS[dtype], elementCount({ shape: shape.slice(1) })];
    const badRows = new Set<number>();
    let [largest, first] = [0, 0];
    for await (const { buffer, byteOffset, length } of storedBytes(snapshot, dir, tensor, chunk)) {
      signal.throwIfAborted();
      const words =
        dtype === 'F32'
          ? new Int32Array(buffer, byteOffset, length / 4)
          : new Int16Array(buffer, byteOffset, length / 2);
      const most = words instanceof Int16Array ? largestHalf(words, largest) : largestOf(words, mask);
      if (most < infinity) largest = Math.max(largest, most);
      for (let at = 0; most >= infinity && at < words.length; at++) {
        const size = (words[at] ?? 0) & mask;
        if (size < infinity) largest = Math.max(largest, size);
        else if (badRows.size < MAX_BAD_ROWS) badRows.add(Math.floor((first + at) / width));
      }
      first += words.length;
      onProgress((doneBytes += length), totalBytes);
    }
    const [value = 0] = decodeFloats(new Uint8Array(Uint32Array.of(largest).buffer), dtype);
    ranges.set(keyOf(tensor), { largest: value, badRows: [...badRows] });
  }
  return (tensor) => ranges.get(keyOf(tensor));
}

/** Without its sign, a float's bits order as its value does. */
function largestOf(words: Int16Array | Int32Array, mask: number): number {
  let largest = 0;
  for (let at = 0; at < words.length; at++) {
    const size = (words[at] ?? 0) & mask;
    if (size > largest) largest = size;
  }
  return largest;
}

/** Looks at two values at a time, and closer only at a run that holds one above the largest so far. */
function largestHalf(halves: Int16Array, known: number): number {
  const { buffer, byteOffset, length } = halves;
  if (byteOffset % 4 !== 0) return largestOf(halves, 0x7fff);
  const pairs = new Int32Array(buffer, byteOffset, length >> 1);
  let largest = Math.max(known, largestOf(halves.subarray(2 * pairs.length), 0x7fff));
  for (let start = 0; start < pairs.length; start += RUN_PAIRS) {
    const end = Math.min(pairs.length, start + RUN_PAIRS);
    // Adding this carries into the place of the sign exactly where a value is larger.
    const room = Math.imul(0x7fff - largest, 0x1_0001);
    let carries = 0;
    for (let at = start; at < end; at++) carries |= ((pairs[at] ?? 0) & 0x7fff_7fff) + room;
    if (carries & 0x8000_8000) largest = largestOf(halves.subarray(2 * start, 2 * end), 0x7fff);
  }
  return largest;
}
