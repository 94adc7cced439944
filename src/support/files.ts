import { randomUUID } from 'node:crypto';
import {
  access,
  constants,
  copyFile,
  link,
  lstat,
  mkdir,
  open,
  readFile,
  readdir,
  rename,
  rm,
  stat,
  statfs,
  writeFile,
} from 'node:fs/promises';
import { uptime } from 'node:os';
import { dirname, join } from 'node:path';
import type { z } from 'zod';
import { hasCode } from './errors.js';
import { sum } from './format.js';
import { parseJson } from './text.js';

/** Returns `undefined` in place of a "no such file" error. */
export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
    throw error;
  }
}

export async function exists(path: string): Promise<boolean> {
  return (await unlessMissing(stat(path))) !== undefined;
}

/** Whether files could go in this folder, which need not exist yet. */
export async function isWritableFolder(path: string): Promise<boolean> {
  try {
    const info = await unlessMissing(stat(path));
    if (!info) return await isWritableFolder(dirname(path));
    await access(path, constants.W_OK);
    return info.isDirectory();
  } catch {
    return false;
  }
}

export function removeTree(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true, maxRetries: 3 });
}

export async function emptyFolder(dir: string): Promise<void> {
  for (const name of await readdir(dir)) await removeTree(join(dir, name));
}

/**
 * Replaces a file so that a crash or a power cut leaves either the old content or the new. `copyAs` is a second name in
 * the same folder. Both are written before either is replaced, so a full disk changes neither.
 */
export async function writeDurably(
  path: string,
  content: string | Uint8Array,
  { copyAs }: { copyAs?: string } = {},
): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  const targets = copyAs === undefined ? [path] : [path, copyAs];
  try {
    for (const target of targets) await writeFile(`${target}.tmp`, content, { flush: true });
    for (const target of targets) await rename(`${target}.tmp`, target);
  } catch (error) {
    for (const target of targets) await rm(`${target}.tmp`, { force: true });
    throw error;
  }
  await flush(dirname(path));
}

/** For a file that jobs which run at once may both write: each writes under a name of its own, and then renames. */
export async function writeShared(path: string, content: string | Uint8Array): Promise<void> {
  const temporary = `${path}.${randomUUID()}`;
  await writeDurably(temporary, content);
  await rename(temporary, path);
}

/** Gives a file that never changes a second name. Where the volume cannot do that, it is copied. */
export async function linkOrCopy(from: string, to: string): Promise<void> {
  const temporary = `${to}.${randomUUID()}`;
  await mkdir(dirname(to), { recursive: true });
  try {
    await link(from, temporary).catch(() => copyFile(from, temporary).then(() => flush(temporary)));
    await rename(temporary, to);
  } finally {
    await rm(temporary, { force: true });
  }
}

/** Waits until a file or a folder is on the disk. */
export async function flush(path: string): Promise<void> {
  const file = await open(path);
  await file.sync().finally(() => file.close());
}

/** Returns `undefined` for a missing or damaged file, so that the work it recorded is done again. */
export async function readStateFile<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  return parseJson(schema, (await unlessMissing(readFile(path, 'utf8'))) ?? '');
}

/** Free space on the volume that holds `path`, which need not exist yet. */
export async function freeDiskBytes(path: string): Promise<number> {
  const volume = await unlessMissing(statfs(path));
  return volume ? volume.bavail * volume.bsize : freeDiskBytes(dirname(path));
}

/** Measures disk usage, skipping files that vanish meanwhile. */
export async function treeBytes(path: string): Promise<number> {
  const info = await unlessMissing(lstat(path));
  if (!info?.isDirectory()) return (info?.blocks ?? 0) * 512;
  const names = (await unlessMissing(readdir(path))) ?? [];
  return sum(await Promise.all(names.map((name) => treeBytes(join(path, name)))));
}

/**
 * Unflushed writes are lost only when the machine restarts. A large file that can be checked or made again therefore
 * needs no fsync, and is trusted if it was written since boot.
 */
export function isSinceBoot(timeMs: number): boolean {
  const now = Date.now();
  // A time well ahead of now means that the clock was set back, and proves nothing.
  return timeMs >= now - uptime() * 1000 && timeMs <= now + 1000;
}

/** The path of a file that is to be written in a folder, once the folders on the way to it exist. */
export async function placeIn(dir: string, path: string): Promise<string> {
  await mkdir(dirname(join(dir, path)), { recursive: true });
  return join(dir, path);
}

export async function isWrittenSinceBoot(path: string): Promise<boolean> {
  const info = await unlessMissing(stat(path));
  return info !== undefined && isSinceBoot(info.mtimeMs);
}
