import { realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { RepoFile } from '../../model/source.js';
import type { Pinned } from './ranges.js';

/**
 * Where the cache that Hugging Face's own tools fill seems to hold a file: only its size is checked here.
 * That cache is someone else's, so whatever is wrong with it just means that the file is not there.
 */
export async function findInStandardCache(
  root: string | undefined,
  { id, revision }: Pinned,
  { path, sizeBytes, hash }: RepoFile,
): Promise<string | undefined> {
  if (root === undefined || !hash) return undefined;
  const repo = join(root, `models--${id.replace('/', '--')}`);
  // A blob serves every commit that has it. Where links are not to be had, the snapshot holds the file itself.
  for (const candidate of [join(repo, 'blobs', hash.hex), join(repo, 'snapshots', revision, path)]) {
    const found = await stat(candidate).catch(() => undefined);
    if (found?.isFile() && found.size === sizeBytes) return realpath(candidate).catch(() => undefined);
  }
  return undefined;
}
