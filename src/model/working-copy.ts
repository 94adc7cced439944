import { type FileHandle, mkdir, open, symlink, truncate, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { Failure } from '../support/errors.js';
import { sum } from '../support/format.js';
import { isAdapterFile } from './adapter/files.js';
import { sideFilesOf } from './files.js';
import { LIMITS } from './limits.js';
import type { MendedSource } from './mends/apply.js';
import { type Tensor, encodeSafetensorsHeader, inAlignedOrder } from './safetensors.js';
import { type SourceFacts, readWhole } from './source.js';

const CHUNK_BYTES = 4 * 2 ** 20;

/** What the working copy takes up on disk. */
export function workingCopyBytes({ rewritten, files }: MendedSource): number {
  const sizes = [...rewritten.values()].map((tensors) =>
    tensors.reduce((total, { sizeBytes }) => total + sizeBytes, 0),
  );
  return sum(sizes) + sum([...files.values()].map(({ length }) => length));
}

/** Fills `dir` with links to the source's unchanged files, and with the mended ones, streamed in constant memory. */
export async function writeWorkingCopy(
  source: MendedSource,
  { sourceDir, dir }: { sourceDir: string; dir: string },
  { signal, onProgress }: { signal: AbortSignal; onProgress: (doneBytes: number, totalBytes: number) => void },
): Promise<void> {
  const { snapshot, files, rewritten, computed } = source;
  await mkdir(dir, { recursive: true });
  for (const [path, bytes] of files) await writeFile(join(dir, path), bytes, { flush: true });
  for (const { path } of snapshot.files)
    if (!files.has(path) && !rewritten.has(path) && !isAdapterFile(path))
      await symlink(resolve(sourceDir, path), join(dir, path));

  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  const totalBytes = workingCopyBytes(source);
  let doneBytes = sum([...files.values()].map(({ length }) => length));
  async function* contentOf(tensors: Tensor[], from: FileHandle): AsyncGenerator<Uint8Array> {
    yield encodeSafetensorsHeader(tensors);
    for (const tensor of tensors) {
      const endBytes = doneBytes + tensor.sizeBytes;
      for await (const bytes of computed.get(tensor)?.(snapshot) ?? storedBytes(from, tensor, chunk)) {
        yield bytes;
        onProgress((doneBytes += bytes.length), totalBytes);
      }
      if (doneBytes !== endBytes)
        throw new Failure('invalid_safetensors', `${tensor.file} was cut short while being read. Fetch it again.`);
    }
  }
  for (const [path, tensors] of rewritten) {
    if (tensors.length === 0) continue;
    const from = await open(join(sourceDir, path));
    const content = contentOf(inAlignedOrder(tensors), from);
    await writeFile(join(dir, path), content, { signal, flush: true }).finally(() => from.close());
  }
}

/**
 * Fills `dir` with the small files, and weight files that have real headers and a hole in place of their data. A loader
 * takes it for the model, yet it needs no download and next to no disk.
 */
export async function writeSkeleton({ snapshot, tensors }: SourceFacts, dir: string): Promise<void> {
  await mkdir(dir, { recursive: true });
  await Promise.all(
    sideFilesOf(snapshot).map(async ({ path }) =>
      writeFile(join(dir, path), (await readWhole(snapshot, path, LIMITS.tokenizerBytes)) ?? ''),
    ),
  );
  for (const path of new Set(tensors.map(({ file }) => file))) {
    const held = inAlignedOrder(tensors.filter(({ file }) => file === path));
    const header = encodeSafetensorsHeader(held);
    await writeFile(join(dir, path), header);
    await truncate(join(dir, path), header.length + sum(held.map(({ sizeBytes }) => sizeBytes)));
  }
}

/** Each chunk is valid only until the next is asked for. */
async function* storedBytes(file: FileHandle, { offset, sizeBytes }: Tensor, chunk: Buffer): AsyncGenerator<Buffer> {
  for (let at = 0; at < sizeBytes; at += chunk.length) {
    const { bytesRead } = await file.read(chunk, 0, Math.min(chunk.length, sizeBytes - at), offset + at);
    yield chunk.subarray(0, bytesRead);
  }
}
