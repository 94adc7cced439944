// Results that serve later jobs on the same source. They may lie for months, so each is checked before it is used.
import { readFile, rename, rm } from 'node:fs/promises';
import { hashFile } from '../hub/hash.js';
import { exists, linkOrCopy, unlessMissing, writeShared } from '../support/files.js';

/** Keeps a file that will not change, unless one of that name is kept already. */
export async function keepFile(path: string, keptPath: string, signal: AbortSignal): Promise<void> {
  if (await exists(keptPath)) return;
  await writeShared(checksumPathOf(keptPath), await hashFile(path, 'sha256', signal));
  await linkOrCopy(path, keptPath);
}

/** Brings a kept file to `path`, unless it is there. One that is damaged is deleted, so that it is made again. */
export async function restoreFile(keptPath: string, path: string, signal: AbortSignal): Promise<void> {
  if (await exists(path)) return;
  const unchecked = `${path}.unchecked`;
  // It is checked under a name of our own, as a sweep may take the kept one at any time.
  if (!(await unlessMissing(linkOrCopy(keptPath, unchecked).then(() => true)))) return;
  const expected = await unlessMissing(readFile(checksumPathOf(keptPath), 'utf8'));
  if ((await hashFile(unchecked, 'sha256', signal)) === expected) await rename(unchecked, path);
  else for (const damaged of [keptPath, unchecked]) await rm(damaged, { force: true });
}

function checksumPathOf(path: string): string {
  return `${path}.sha256`;
}
