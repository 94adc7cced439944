import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { aligned, storedBytes } from '../../../llama/ggml.js';
import { type FloatType, convertFloats } from '../../../model/floats.js';
import { type Tensor, elementCount } from '../../../model/safetensors.js';
import { cutShort } from '../../../model/weights/stored-bytes.js';
import { sum } from '../../../support/format.js';
import type { ConversionPlan } from '../convert/conversion.js';
import type { StoredWeight } from '../convert/weights.js';

/** Small enough to stay in the CPU's cache between the read and the write. */
const CHUNK_BYTES = 1 << 20;

interface Buffers {
  read: Buffer;
  reordered: Buffer;
  converted: Buffer;
}

/** Fills a buffer with a tensor's bytes, from the byte `at` on. */
export type ReadWeight = (tensor: Tensor, at: number, into: Uint8Array) => void;

/** Streams the weights into a GGUF through three fixed buffers. It blocks, so it belongs in the engine's process. */
export function writeGguf(
  { header, weights }: ConversionPlan,
  read: ReadWeight,
  path: string,
  onProgress: (fraction: number) => void,
): void {
  const size = Math.max(
    CHUNK_BYTES,
    ...weights.map(({ from }) => (from instanceof Float32Array ? 0 : chunkBytesOf(from))),
  );
  const buffers = { read: Buffer.alloc(size), reordered: Buffer.alloc(size), converted: Buffer.alloc(2 * size) };
  const totalBytes = header.length + sum(weights.map((it) => storedBytes(it.type, elementCount(it))));
  const out = openSync(path, 'w');
  let written = 0;
  const write = (bytes: NodeJS.ArrayBufferView): void => {
    writeFileSync(out, bytes);
    written += bytes.byteLength;
  };
  try {
    write(header);
    for (const { from, type } of weights) {
      if (from instanceof Float32Array) write(from);
      else for (const chunk of chunksOf(read, from, type, buffers)) write(chunk);
      write(Buffer.alloc(aligned(written) - written));
      onProgress(written / totalBytes);
    }
  } finally {
    closeSync(out);
  }
}

/** Each chunk is valid only until the next is asked for. */
function* chunksOf(read: ReadWeight, weight: StoredWeight, type: FloatType, buffers: Buffers): Generator<Buffer> {
  const step = chunkBytesOf(weight);
  for (let at = 0; at < weight.sizeBytes; at += step) {
    let chunk = buffers.read.subarray(0, Math.min(step, weight.sizeBytes - at));
    read(weight, at, chunk);
    if (weight.headRows) chunk = interleave(chunk, weight.headRows, buffers.reordered);
    yield weight.dtype === type ? chunk : convertFloats(chunk, weight.dtype, type, buffers.converted);
  }
}

export function readerOf(dir: string): ReadWeight {
  return ({ file: name, offset }, at, into) => {
    const file = openSync(join(dir, name), 'r');
    try {
      if (readSync(file, into, 0, into.length, offset + at) !== into.length) throw cutShort(name);
    } finally {
      closeSync(file);
    }
  };
}

/** Rows that need reordering are read an attention head at a time. */
function chunkBytesOf({ headRows, shape: [rows = 1], sizeBytes }: StoredWeight): number {
  return headRows ? (sizeBytes / rows) * headRows : CHUNK_BYTES;
}

/** `transformers` rotates row i of a head with row i + half; llama.cpp's Llama rotates neighbours. */
function interleave(head: Buffer, rows: number, target: Buffer): Buffer {
  const rowBytes = head.length / rows;
  for (let row = 0; row < rows; row++) {
    const start = ((row >> 1) + (row % 2) * (rows / 2)) * rowBytes;
    head.copy(target, row * rowBytes, start, start + rowBytes);
  }
  return target.subarray(0, head.length);
}
