// Walks a GGUF's header without building its values. The library's reader would build the whole vocabulary, and has no
// limit on what a false length makes it fetch.
import { rowBytes, typeWithId } from '../../llama/ggml.js';
import { elementCount } from '../../model/safetensors.js';
import { Refusal } from '../../support/errors.js';
import type { TypedTensor } from './stock-mix.js';

/** The largest vocabularies take about a fifth of this. */
const MAX_HEADER_BYTES = 64 * 2 ** 20;
const FIRST_READ_BYTES = 2 ** 20;
const MAX_ENTRIES = 2 ** 20;
const [STRING, ARRAY, FLOATS] = [8, 9, [6, 12]];
/** By the number of a value's type. */
const VALUE_BYTES = [1, 1, 2, 2, 4, 4, 4, 1, undefined, undefined, 8, 8, 8];

/** A header in its encoded parts. */
export interface RawHeader {
  /** Each holds a key, its type and its value. */
  entries: Map<string, Buffer>;
  /** Each offset counts from the start of the data. */
  tensors: (TypedTensor & { offset: number })[];
  tensorList: Buffer;
  /** Both are without padding. */
  headerBytes: number;
  dataBytes: number;
}

/** Reads more of the file until the whole header is there. */
export async function walkHeader(read: (length: number) => Promise<Buffer>): Promise<RawHeader> {
  for (let length = FIRST_READ_BYTES; ; length *= 4) {
    const bytes = await read(length);
    try {
      return new HeaderWalk(bytes).parts();
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      if (bytes.length < length || length >= MAX_HEADER_BYTES) throw invalidGguf('Its header has no end.');
    }
  }
}

/** A read past the end of the bytes throws a `RangeError`. */
class HeaderWalk {
  private at = 4;

  constructor(private readonly bytes: Buffer) {}

  parts(): RawHeader {
    const { bytes } = this;
    if (bytes.toString('latin1', 0, 4) !== 'GGUF' || ![2, 3].includes(this.word()))
      throw invalidGguf('It is not a GGUF.');
    const [tensorCount, values] = [this.count(MAX_ENTRIES), this.count(MAX_ENTRIES)];
    const entries = new Map<string, Buffer>();
    for (let value = 0; value < values; value++) {
      const start = this.at;
      this.skip(STRING);
      const key = bytes.toString('utf8', start + 8, this.at);
      this.skip(this.word());
      entries.set(key, bytes.subarray(start, this.at));
    }
    const listStart = this.at;
    const tensors = [];
    while (tensors.length < tensorCount) tensors.push(this.tensor());
    const dataBytes = tensors.reduce((most, it) => Math.max(most, it.offset + rowBytes(it.type, elementCount(it))), 0);
    if (this.at > bytes.length) throw new RangeError('The last value is cut short');
    return { entries, tensors, tensorList: bytes.subarray(listStart, this.at), headerBytes: this.at, dataBytes };
  }

  private tensor(): RawHeader['tensors'][number] {
    const start = this.at;
    this.skip(STRING);
    const name = this.bytes.toString('utf8', start + 8, this.at);
    const dimensions = this.word();
    if (dimensions > 4) throw invalidGguf('Its header is damaged.');
    const shape = Array.from({ length: dimensions }, () => this.count()).reverse();
    const id = this.word();
    const type = typeWithId(id);
    if (!type) throw invalidGguf(`It has tensors of type ${id}, which is none that Quantsmith reads.`);
    return { name, shape, type, offset: this.count() };
  }

  private skip(type: number): void {
    const [itemType, items] = type === ARRAY ? [this.word(), this.count(MAX_HEADER_BYTES)] : [type, 1];
    const itemBytes = VALUE_BYTES[itemType];
    if (itemBytes !== undefined) this.at += items * itemBytes;
    else if (itemType !== STRING) throw invalidGguf('Its header is damaged.');
    for (let item = 0; itemType === STRING && item < items; item++) {
      const length = this.count(MAX_HEADER_BYTES);
      this.at += length;
    }
  }

  private word(): number {
    return this.bytes.readUInt32LE((this.at += 4) - 4);
  }

  private count(most = Number.MAX_SAFE_INTEGER): number {
    const count = this.word() + 2 ** 32 * this.word();
    if (count > most) throw invalidGguf('Its header is damaged.');
    return count;
  }
}

/** An entry's value, or one item of it if it is a list. Only numbers that are not negative, and text, are of use here. */
export function valueIn(entry: Buffer | undefined, index = 0): string | number | undefined {
  if (!entry) return undefined;
  let at = 12 + entry.readUInt32LE(0);
  let type = entry.readUInt32LE(at - 4);
  if (type === ARRAY) {
    if (index >= entry.readUInt32LE(at + 4)) return undefined;
    [type, at] = [entry.readUInt32LE(at), at + 12];
    for (let item = 0; item < index; item++) at += VALUE_BYTES[type] ?? 8 + entry.readUInt32LE(at);
  }
  if (type === STRING) return entry.toString('utf8', at + 8, at + 8 + entry.readUInt32LE(at));
  return FLOATS.includes(type) ? undefined : entry.readUIntLE(at, Math.min(6, VALUE_BYTES[type] ?? 1));
}

export function invalidGguf(why: string): Refusal {
  return new Refusal('invalid_quant', why, { advice: 'Check that the link is to a whole quant.' });
}
