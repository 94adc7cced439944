import { TENSOR_TYPES, aligned, storedBytes } from '../../../llama/ggml.js';
import { elementCount } from '../../../model/safetensors.js';
import { Refusal } from '../../../support/errors.js';
import { formatBytes } from '../../../support/format.js';
import type { TypedTensor } from '../stock-mix.js';

/** A plain number is a `uint32`. */
type Value =
  | string
  | boolean
  | number
  | { float: number }
  | { uint16: number }
  | { int32: number }
  | string[]
  | Uint8Array
  | Int32Array
  | Float32Array;

/** Keys whose value is `undefined` are left out. */
export type Metadata = Record<string, Value | undefined>;

const TAG = { uint8: 0, uint16: 2, uint32: 4, int32: 5, float32: 6, bool: 7, string: 8, array: 9 } as const;
const VERSION = 3;
/** The magic, the version and the two counts, after which the metadata starts. */
export const PREAMBLE_BYTES = 24;

/** The Hub's own reader of GGUFs, which verifies ours too, takes no more in one value. */
const MOST = { stringBytes: 10_000_000, items: 1_000_000 };

export function refuseOversized(metadata: Metadata): void {
  for (const [key, value] of Object.entries(metadata)) {
    const what = key.startsWith('tokenizer.chat_template') ? 'A chat template' : `The list ${key}`;
    const refuse = (size: string, limit: string): Refusal =>
      new Refusal(
        'over_limit',
        `${what} of this model takes ${size}, over the limit of ${limit}. Ask the model's author to shorten it.`,
      );
    if (typeof value === 'string' && Buffer.byteLength(value) > MOST.stringBytes)
      throw refuse(formatBytes(Buffer.byteLength(value)), formatBytes(MOST.stringBytes));
    if (typeof value === 'object' && 'length' in value && value.length > MOST.items)
      throw refuse(`${value.length} entries`, String(MOST.items));
  }
}

/** Encodes everything before the first tensor's data. `copied` is metadata that is already encoded. */
export function encodeHeader(
  metadata: Metadata,
  tensors: readonly TypedTensor[],
  copied: { count: number; bytes: Buffer } = { count: 0, bytes: Buffer.alloc(0) },
): Buffer {
  const entries = Object.entries(metadata).filter((entry): entry is [string, Value] => entry[1] !== undefined);
  const out = new Encoder();
  out.bytes(Buffer.from('GGUF')).uint32(VERSION).uint64(tensors.length);
  out.uint64(copied.count + entries.length).bytes(copied.bytes);
  for (const [key, value] of entries) encodeValue(out.string(key), value);
  let offset = 0;
  for (const tensor of tensors) {
    out.string(tensor.name).uint32(tensor.shape.length);
    for (const size of tensor.shape.toReversed()) out.uint64(size);
    out.uint32(TENSOR_TYPES[tensor.type].id).uint64(offset);
    offset += storedBytes(tensor.type, elementCount(tensor));
  }
  return out.padded();
}

function encodeValue(out: Encoder, value: Value): void {
  if (typeof value === 'string') out.uint32(TAG.string).string(value);
  else if (typeof value === 'boolean') out.uint32(TAG.bool).bytes(Uint8Array.of(Number(value)));
  else if (typeof value === 'number') out.uint32(TAG.uint32).uint32(value);
  else if ('float' in value) out.uint32(TAG.float32).bytes(Float32Array.of(value.float));
  else if ('uint16' in value) out.uint32(TAG.uint16).bytes(Uint16Array.of(value.uint16));
  else if ('int32' in value) out.uint32(TAG.int32).bytes(Int32Array.of(value.int32));
  else if (Array.isArray(value)) {
    out.uint32(TAG.array).uint32(TAG.string).uint64(value.length);
    for (const text of value) out.string(text);
  } else {
    const tag = value instanceof Uint8Array ? TAG.uint8 : value instanceof Int32Array ? TAG.int32 : TAG.float32;
    out.uint32(TAG.array).uint32(tag).uint64(value.length).bytes(value);
  }
}

/** Writes into one growing buffer, as a vocabulary and its merges are half a million short strings. */
class Encoder {
  private buffer = Buffer.alloc(1 << 16);
  private length = 0;

  uint32(value: number): this {
    this.length = this.reserve(4).writeUInt32LE(value, this.length);
    return this;
  }

  uint64(value: number): this {
    return this.uint32(value % 2 ** 32).uint32(Math.floor(value / 2 ** 32));
  }

  string(text: string): this {
    const size = Buffer.byteLength(text);
    this.uint64(size).reserve(size).write(text, this.length);
    this.length += size;
    return this;
  }

  bytes(view: ArrayBufferView): this {
    this.reserve(view.byteLength).set(new Uint8Array(view.buffer, view.byteOffset, view.byteLength), this.length);
    this.length += view.byteLength;
    return this;
  }

  padded(): Buffer {
    const end = aligned(this.length);
    return this.reserve(end - this.length).subarray(0, end);
  }

  private reserve(size: number): Buffer {
    const needed = this.length + size;
    if (needed > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * needed);
    return this.buffer;
  }
}
