import { copyFile, link, mkdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { openFolder } from '../model/folder.js';
import { isLicenseFile } from '../report/inherited.js';
import { unlessMissing, writeDurably } from '../support/files.js';
import { sum } from '../support/format.js';
import type { Destination } from './destination.js';

/** One folder under `root` for each repo that the Hub would get. */
export function folderDestination(root: string): Destination {
  return {
    idOf: (name) => name,
    look: (name) => unlessMissing(openFolder(join(root, name))),
    locate: (name, file = '') => join(root, name, file),
    suits: () => true,

    async deliver({ name, files, documents, signal, onProgress }) {
      const folder = join(root, name);
      await mkdir(folder, { recursive: true });
      const sizes = await Promise.all(files.map(async (file) => (await stat(file.localPath)).size));
      for (const [index, { path, localPath }] of files.entries()) {
        signal.throwIfAborted();
        const partial = join(folder, `.${path}.partial`);
        await rm(partial, { force: true });
        // A hard link saves copying the weights. The licence is the source's own file, which must stay apart.
        if (isLicenseFile(path)) await copyFile(localPath, partial);
        else await link(await realpath(localPath), partial).catch(() => copyFile(localPath, partial));
        await rename(partial, join(folder, path));
        onProgress(sum(sizes.slice(0, index + 1)), sum(sizes));
      }
      for (const { path, content } of documents(new Map())) await writeDurably(join(folder, path), content);
    },
  };
}
