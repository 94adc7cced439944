import { copyFile, mkdir, readdir, rename } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { exists, flush, removeTree, unlessMissing } from '../support/files.js';

const DOCUMENT = /^((queue|members)\.json|archive\/[^/]+\.json)(\.bak)?$/;

/** Copies the documents, as an earlier release left them, into a folder of their own. That is done once. */
export async function backUpOnce(dataDir: string, name: string): Promise<void> {
  const [backup, unfinished] = [join(dataDir, name), join(dataDir, `${name}.unfinished`)];
  if (await exists(backup)) return;
  await removeTree(unfinished);
  const archived = ((await unlessMissing(readdir(join(dataDir, 'archive')))) ?? []).map((file) => `archive/${file}`);
  const paths = [...(await readdir(dataDir)), ...archived].filter((path) => DOCUMENT.test(path));
  for (const path of paths) {
    await mkdir(dirname(join(unfinished, path)), { recursive: true });
    await copyFile(join(dataDir, path), join(unfinished, path));
    await flush(join(unfinished, path));
  }
  for (const folder of new Set(paths.map((path) => dirname(join(unfinished, path))))) await flush(folder);
  // The folder gets its name only when it is whole, and no document is rewritten before that.
  await rename(unfinished, backup);
  await flush(dataDir);
}
