import { bitsPerWeightOf } from '../../llama/ggml.js';
import type { Footprint } from '../../model/run-memory.js';
import type { FormatOptions } from '../run/setup.js';
import { GGUF_TYPES, isGgufType } from './types.js';

/** A measured layout may give the embedding this many bits fewer than the rest, but none has fewer than the second. */
const [FEWER_BITS, FEWEST_BITS] = [2.5, 1.5];

/** llama.cpp always looks tokens up in RAM. A request by size has no type yet, and counts on the fewest bits. */
export function lookedUpBytesOf({ weights }: Footprint, { label, calRows }: FormatOptions): number {
  const [type = ''] = String(label).split('-');
  const usual = isGgufType(type) ? bitsPerWeightOf(GGUF_TYPES[type].base) : 0;
  return ((weights?.lookedUp ?? 0) * Math.max(FEWEST_BITS, calRows === null ? usual : usual - FEWER_BITS)) / 8;
}
