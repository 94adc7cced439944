import { mkdir, symlink, truncate, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { placeIn } from '../support/files.js';
import { sum } from '../support/format.js';
import { isAdapterFile } from './adapter/files.js';
import { sideFilesOf } from './files.js';
import { LIMITS } from './limits.js';
import type { MendedSource } from './mends/apply.js';
import { type Tensor, encodeSafetensorsHeader, inAlignedOrder } from './safetensors.js';
import { type SourceFacts, readWhole } from './source.js';
import { CHUNK_BYTES, type Reading, cutShort, storedBytes } from './weights/stored-bytes.js';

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
  { signal, onProgress }: Reading,
): Promise<void> {
  const { snapshot, files, rewritten, computed } = source;
  await mkdir(dir, { recursive: true });
  for (const [path, bytes] of files) await writeFile(await placeIn(dir, path), bytes, { flush: true });
  for (const { path } of snapshot.files)
    if (!files.has(path) && !rewritten.has(path) && !isAdapterFile(path))
      await symlink(resolve(sourceDir, path), await placeIn(dir, path));

  const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  const totalBytes = workingCopyBytes(source);
  let doneBytes = sum([...files.values()].map(({ length }) => length));
  async function* contentOf(tensors: Tensor[]): AsyncGenerator<Uint8Array> {
    yield encodeSafetensorsHeader(tensors);
    for (const tensor of tensors) {
      const endBytes = doneBytes + tensor.sizeBytes;
      for await (const bytes of computed.get(tensor)?.(snapshot) ?? storedBytes(snapshot, sourceDir, tensor, chunk)) {
        yield bytes;
        onProgress((doneBytes += bytes.length), totalBytes);
      }
      if (doneBytes !== endBytes) throw cutShort(tensor.file);
    }
  }
  for (const [path, tensors] of rewritten) {
    if (tensors.length === 0) continue;
    await writeFile(join(dir, path), contentOf(inAlignedOrder(tensors)), { signal, flush: true });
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
      writeFile(await placeIn(dir, path), (await readWhole(snapshot, path, LIMITS.tokenizerBytes)) ?? ''),
    ),
  );
  for (const path of new Set(tensors.map(({ file }) => file))) {
    const held = inAlignedOrder(tensors.filter(({ file }) => file === path));
    const header = encodeSafetensorsHeader(held);
    await writeFile(join(dir, path), header);
    await truncate(join(dir, path), header.length + sum(held.map(({ sizeBytes }) => sizeBytes)));
  }
}
