import { copyFile, link, mkdir, readdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { openFolder } from '../../model/folder.js';
import { isSameSource } from '../../model/identity.js';
import { unlessMissing, writeDurably } from '../../support/files.js';
import { sum } from '../../support/format.js';
import type { Commit, Destination, Upload } from './destination.js';

/** One folder under `root` for each repo that the Hub would get. */
export function folderDestination(root: string): Destination {
  async function rewrite(name: string, { documents }: Commit): Promise<void> {
    for (const { path, content } of documents) await writeDurably(join(root, name, path), content);
  }

  return {
    owner: undefined,
    nameFor: (name) => name,
    idOf: (name) => name,
    look: (name) => unlessMissing(openFolder(join(root, name))),
    isSameSource: (recorded, source) => Promise.resolve(isSameSource(recorded, source)),
    isLookalike: () => Promise.resolve(false),
    locate: (name, file = '') => join(root, name, file),
    linkTo: (name, file = '') => posix.join('..', name, file),
    suits: () => true,
    validate: () => Promise.resolve(),
    rewrite,
    copyOut: (name, path, target) => linkOrCopy(join(root, name, path), target),
    gather: async () => (await unlessMissing(readdir(root))) ?? [],
    withShortRetries: () => folderDestination(root),
    stage: (upload) =>
      Promise.resolve({
        sha256: new Map(),
        async commit(commit) {
          await addFiles(join(root, upload.name), upload);
          await rewrite(upload.name, commit);
        },
      }),
  };
}

async function addFiles(folder: string, { files, signal, onProgress }: Upload): Promise<void> {
  await mkdir(folder, { recursive: true });
  const sizes = await Promise.all(files.map(async (file) => (await stat(file.localPath)).size));
  for (const [index, { path, localPath }] of files.entries()) {
    signal.throwIfAborted();
    const partial = join(folder, `.${path}.partial`);
    await linkOrCopy(localPath, partial);
    await rename(partial, join(folder, path));
    onProgress(sum(sizes.slice(0, index + 1)), sum(sizes));
  }
}

/** A hard link saves copying the weights. */
async function linkOrCopy(from: string, to: string): Promise<void> {
  await rm(to, { force: true });
  await link(await realpath(from), to).catch(() => copyFile(from, to));
}
