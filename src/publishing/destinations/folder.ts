import { copyFile, link, mkdir, readdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import type { HubClient } from '../../hub/http/client.js';
import { openFolder } from '../../model/folder.js';
import { placeIn, unlessMissing, writeDurably } from '../../support/files.js';
import { sum } from '../../support/format.js';
import { changesSince } from '../changes.js';
import type { Commit, Destination, Upload } from './destination.js';

/** One folder under `root` for each repo that the Hub would get. Sources from the Hub are looked up there. */
export function folderDestination(root: string, hub?: HubClient): Destination {
  async function rewrite(name: string, { documents, removed = [] }: Commit): Promise<void> {
    for (const { path, content } of documents) await writeDurably(join(root, name, path), content);
    for (const path of removed) await rm(join(root, name, path), { force: true });
  }

  return {
    owner: undefined,
    nameFor: (name) => name,
    idOf: (name) => name,
    look: (name) => unlessMissing(openFolder(join(root, name))),
    changesSince: (recorded, source) => changesSince(recorded, source, hub),
    isLookalike: () => Promise.resolve(false),
    locate: (name, file = '') => join(root, name, file),
    linkTo: (name, file = '') => posix.join('..', name, file),
    suits: () => true,
    validate: () => Promise.resolve(),
    rewrite,
    copyOut: (name, path, target) => linkOrCopy(join(root, name, path), target),
    fetch: ({ name, path }, { dir }) => copyFile(join(root, name, path), join(dir, path)),
    gather: async () => (await unlessMissing(readdir(root))) ?? [],
    withShortRetries: () => folderDestination(root, hub?.withShortRetries()),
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
  const partialOf = (path: string): string => join(folder, `.${path.replaceAll('/', '-')}.partial`);
  for (const [index, { path, localPath }] of files.entries()) {
    signal.throwIfAborted();
    await linkOrCopy(localPath, partialOf(path));
    onProgress(sum(sizes.slice(0, index + 1)), sum(sizes));
  }
  // All at once, so that a replacement that is stopped leaves no mix of old and new shards.
  for (const { path } of files) await rename(partialOf(path), await placeIn(folder, path));
}

/** A hard link saves copying the weights. */
async function linkOrCopy(from: string, to: string): Promise<void> {
  await rm(to, { force: true });
  await mkdir(dirname(to), { recursive: true });
  await link(await realpath(from), to).catch(() => copyFile(from, to));
}
