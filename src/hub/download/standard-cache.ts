import { realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { RepoFile } from '../../model/source.js';
import type { Pinned } from './ranges.js';

/**
 * Looks for a file in the cache that Hugging Face's own tools fill, checking only its size.
 * We do not own that cache, so any error in reading it counts as a miss.
 */
export async function findInStandardCache(
  root: string | undefined,
  { id, revision, dir = '' }: Pinned,
  { path, sizeBytes, hash }: RepoFile,
): Promise<string | undefined> {
  if (root === undefined || !hash) return undefined;
  const repo = join(root, `models--${id.replace('/', '--')}`);
  // A blob serves every commit that has it. On a file system without symlinks, the snapshot holds the file itself.
  for (const candidate of [join(repo, 'blobs', hash.hex), join(repo, 'snapshots', revision, dir, path)]) {
    const found = await stat(candidate).catch(() => undefined);
    if (found?.isFile() && found.size === sizeBytes) return realpath(candidate).catch(() => undefined);
  }
  return undefined;
}
