import { type FileHandle, open } from 'node:fs/promises';
import { aligned } from '../../../llama/ggml.js';
import { PREAMBLE_BYTES } from '../convert/header.js';
import { type RawHeader, walkHeader } from '../header-walk.js';

/** The keys that come from a source's small files and its card. All the others describe the tensors. */
const FOLLOWS_SOURCE =
  /^tokenizer\.|^general\.(sampling|license|base_model|source|size_label)\b|^[\w-]+\.context_length$/;
const CHUNK_BYTES = 2 ** 22;

export function headerIn(file: FileHandle): Promise<RawHeader> {
  return walkHeader(async (length) => {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, 0);
    return buffer.subarray(0, bytesRead);
  });
}

/**
 * Gives a GGUF the metadata that follows its source, from the header of a fresh conversion. The tensors are moved within
 * the file, so that the disk holds them only once. The file is therefore ruined if this is cut short.
 */
export async function takeMetadata(path: string, freshPath: string, signal?: AbortSignal): Promise<void> {
  const [file, freshFile] = [await open(path, 'r+'), await open(freshPath)];
  try {
    const [old, fresh] = [await headerIn(file), await headerIn(freshFile)];
    const header = merged(old, fresh);
    const from = aligned(old.headerBytes);
    const length = (await file.stat()).size - from;
    if (header.length !== from) await move(file, { from, to: header.length, length }, signal);
    await writeAt(file, header, 0);
    await file.truncate(header.length + length);
  } finally {
    await Promise.all([file.close(), freshFile.close()]);
  }
}

/** A key keeps its place, so that a file which nothing concerns stays as it is. */
function merged(old: RawHeader, fresh: RawHeader): Buffer {
  const entries = [...new Set([...old.entries.keys(), ...fresh.entries.keys()])].flatMap(
    (key) => (FOLLOWS_SOURCE.test(key) ? fresh : old).entries.get(key) ?? [],
  );
  const preamble = Buffer.alloc(PREAMBLE_BYTES, 'GGUF');
  preamble.writeUInt32LE(3, 4);
  preamble.writeBigUInt64LE(BigInt(old.tensors.length), 8);
  preamble.writeBigUInt64LE(BigInt(entries.length), 16);
  const header = Buffer.concat([preamble, ...entries, old.tensorList]);
  return Buffer.concat([header], aligned(header.length));
}

/** Starts at the end that it moves towards, so that nothing is overwritten before it is read. */
async function move(
  file: FileHandle,
  { from, to, length }: Record<'from' | 'to' | 'length', number>,
  signal?: AbortSignal,
): Promise<void> {
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  for (let done = 0; done < length; done += CHUNK_BYTES) {
    signal?.throwIfAborted();
    const size = Math.min(CHUNK_BYTES, length - done);
    const at = to > from ? length - done - size : done;
    const { bytesRead } = await file.read(chunk, 0, size, from + at);
    if (bytesRead < size) throw new Error('The file was cut short while its tensors were being moved');
    await writeAt(file, chunk.subarray(0, size), to + at);
  }
}

/** A write that fills the disk may write only a part, and it is the next one that says why. */
async function writeAt(file: FileHandle, bytes: Buffer, position: number): Promise<void> {
  for (let at = 0; at < bytes.length;)
    at += (await file.write(bytes, at, bytes.length - at, position + at)).bytesWritten;
}
