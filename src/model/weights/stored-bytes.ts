import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { Failure } from '../../support/errors.js';
import type { Tensor } from '../safetensors.js';
import type { Snapshot } from '../source.js';

export const CHUNK_BYTES = 4 * 2 ** 20;

export interface Reading {
  signal: AbortSignal;
  onProgress: (doneBytes: number, totalBytes: number) => void;
}

/** A tensor's bytes, from the folder that the snapshot lists. Each chunk is valid only until the next is asked for. */
export async function* storedBytes(
  snapshot: Snapshot,
  dir: string,
  tensor: Tensor,
  chunk: Buffer,
): AsyncGenerator<Buffer> {
  const { file: path, offset, sizeBytes } = tensor;
  const file = snapshot.files.some((it) => it.path === path) ? await open(join(dir, path)) : undefined;
  try {
    for (let at = 0; at < sizeBytes; at += chunk.length) {
      const length = Math.min(chunk.length, sizeBytes - at);
      const bytes = file
        ? chunk.subarray(0, (await file.read(chunk, 0, length, offset + at)).bytesRead)
        : await snapshot.read(path, offset + at, length);
      if (bytes.length < length) throw cutShort(path);
      yield bytes;
    }
  } finally {
    await file?.close();
  }
}

export function cutShort(path: string): Failure {
  return new Failure('invalid_safetensors', `${path} was cut short while being read. Fetch it again.`);
}
