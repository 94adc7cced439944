import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import type { Place } from './raw-file.js';

const CHUNK_BYTES = 2 ** 22;

/** Copies a stretch of one file into another, which must exist. */
export function copyBytes(from: Place, to: Place, length: number): Promise<void> {
  const range = { start: from.position, end: from.position + length - 1 };
  return pipeline(
    createReadStream(from.path, { ...range, highWaterMark: Math.min(length, CHUNK_BYTES) }),
    createWriteStream(to.path, { flags: 'r+', start: to.position }),
  );
}
