import { decodeFloats, encodeFloats, isFloatType } from '../floats.js';
import { type Tensor, bitsOf, elementCount } from '../safetensors.js';
import type { Reader } from '../source.js';
import { CHUNK_BYTES } from './stored-bytes.js';

const SAMPLE = { parts: 8, bytes: 2 ** 15 };

/** Whether two tensors hold the same values. A sample has both ends, as added tokens are the last rows. */
export async function isCopyOf(
  reader: Reader,
  one: Tensor,
  other: Tensor,
  extent: 'sample' | 'whole',
): Promise<boolean> {
  if (one.shape.join() !== other.shape.join()) return false;
  const count = elementCount(one);
  const step = Math.min(count, (extent === 'whole' ? CHUNK_BYTES : SAMPLE.bytes) / 4);
  const parts = Math.min(Math.ceil(count / step), extent === 'whole' ? Infinity : SAMPLE.parts);
  for (let part = 0; part < parts; part++) {
    const first = Math.round((part * (count - step)) / Math.max(1, parts - 1));
    const [ours, theirs] = await Promise.all(
      [one, other].map(async ({ file, offset, dtype }) => {
        const width = bitsOf(dtype) / 8;
        const bytes = new Uint8Array(await reader.read(file, offset + first * width, step * width));
        // One of the two may have been saved in more bits.
        return one.dtype !== other.dtype && isFloatType(dtype)
          ? encodeFloats(decodeFloats(bytes, dtype), 'BF16')
          : bytes;
      }),
    );
    if (!ours || !theirs || Buffer.compare(ours, theirs) !== 0) return false;
  }
  return true;
}
