import { open, readdir, stat } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { unlessMissing } from '../support/files.js';
import { isSideFolder } from './files.js';
import type { RepoFile, Snapshot } from './source.js';

/** The files of a local folder and of its side folders. Links are followed, as the Hugging Face cache is made of them. */
export async function openFolder(dir: string): Promise<Snapshot> {
  const files: RepoFile[] = [];
  const folders: string[] = [];
  const paths = (await readdir(dir)).sort();
  for (const path of paths) {
    const info = await unlessMissing(stat(join(dir, path)));
    if (info?.isFile()) files.push({ path, sizeBytes: info.size });
    if (!info?.isDirectory() || path.startsWith('.') || path.includes('/')) continue;
    folders.push(path);
    if (isSideFolder(path, paths)) paths.push(...(await readdir(join(dir, path))).sort().map((it) => `${path}/${it}`));
  }
  return {
    id: basename(resolve(dir)),
    revision: null,
    private: false,
    card: {},
    files,
    subfolders: () => Promise.all(folders.map(async (it) => ({ ...(await openFolder(join(dir, it))), dir: it }))),
    async read(path, offset, length) {
      const file = await open(join(dir, path));
      try {
        const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, offset);
        return buffer.subarray(0, bytesRead);
      } finally {
        await file.close();
      }
    },
  };
}
