// The library's downloads do not resume, check no hash, report no progress and fetch one file at a time.

import { lstat, lutimes, mkdir, rename, rm, stat, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import PQueue from 'p-queue';
import type { RepoFile } from '../../model/source.js';
import { Failure, messageOf } from '../../support/errors.js';
import { isSinceBoot, placeIn, removeTree, unlessMissing } from '../../support/files.js';
import { sum } from '../../support/format.js';
import { hashBytes, hashFile } from '../hash.js';
import type { HubClient } from '../http/client.js';
import { badReply } from '../http/errors.js';
import { mapParallel } from '../parallel.js';
import { type Transfer, trackBytes } from '../transfer.js';
import { PartialFile } from './partial-file.js';
import { type Pinned, requestRange } from './ranges.js';
import { findInStandardCache } from './standard-cache.js';

export interface PinnedFiles extends Pinned {
  files: RepoFile[];
  /** Names its entry in the cache, in place of the commit and in the same form. */
  key?: string;
}

/** A file appears in `done` only when it is whole and checked. */
export interface Folders {
  done: string;
  partial: string;
  /** The standard Hugging Face cache, which is only ever read. */
  standard: string | undefined;
}

interface FileDownload {
  hub: HubClient;
  source: PinnedFiles;
  file: RepoFile;
  folders: Folders;
  connections: PQueue;
  signal: AbortSignal;
  onBytes: (doneBytes: number) => void;
}

const CONNECTIONS = 8;
const FILES_AT_ONCE = 4;
const MAX_ATTEMPTS_PER_FILE = 3;

/** Fetches whatever is missing of the source's files, going on from where an earlier run stopped. */
export async function downloadFiles(
  hub: HubClient,
  source: PinnedFiles,
  folders: Folders,
  transfer: Transfer,
): Promise<void> {
  await Promise.all([mkdir(folders.done, { recursive: true }), mkdir(folders.partial, { recursive: true })]);
  const connections = new PQueue({ concurrency: CONNECTIONS });
  const present = await Promise.all(
    source.files.map(async (file) => file.sizeBytes - (await missingBytesOf(file, folders))),
  );
  const report = trackBytes(source.files, transfer, present);
  await mapParallel(source.files, FILES_AT_ONCE, transfer.signal, async (file, signal) => {
    if (await isVerified(file, folders, signal)) return;
    const onBytes = (bytes: number): void => report(file, bytes);
    const download = { hub, source, file, folders, connections, signal, onBytes };
    if (!(await linkFromStandardCache(download))) await downloadFile(download);
  });
  await removeTree(folders.partial);
}

/** Trusts the standard cache's files by their size, because hashing a model is too slow for a plan. */
export async function bytesToDownload(source: PinnedFiles, folders: Folders): Promise<number> {
  const missing = source.files.map(async (file) =>
    (await findInStandardCache(folders.standard, source, file)) ? 0 : missingBytesOf(file, folders),
  );
  return sum(await Promise.all(missing));
}

/** Links to the standard cache's copy, if there is one and it has the right hash. */
async function linkFromStandardCache({ hub, source, file, folders, signal, onBytes }: FileDownload): Promise<boolean> {
  const link = await placeIn(folders.done, file.path);
  await rm(link, { force: true });
  const copy = await findInStandardCache(folders.standard, source, file);
  if (copy === undefined) return false;
  try {
    if (!(await hasListedHash(copy, file, signal))) throw new Error('it has the wrong hash');
    await symlink(copy, link);
  } catch (error) {
    signal.throwIfAborted();
    hub.log.warn(`Downloading ${file.path} of ${source.id}, as ${copy} cannot be used: ${messageOf(error)}.`);
    return false;
  }
  onBytes(file.sizeBytes);
  return true;
}

async function downloadFile(download: FileDownload): Promise<void> {
  const { hub, source, file, folders, signal } = download;
  for (let tries = 0; tries < MAX_ATTEMPTS_PER_FILE; tries++) {
    const partial = await PartialFile.open(partialPath(file, folders), file.sizeBytes);
    let isIntact: boolean;
    try {
      await fillGaps(download, partial);
      isIntact = await hasListedHash(partial.path, file, signal);
      // Without a hash, nothing would show what a power cut had lost.
      if (!file.hash) await partial.flush();
    } finally {
      await partial.close();
    }
    if (isIntact) return rename(partial.path, join(folders.done, file.path));
    hub.log.warn(`${file.path} of ${source.id} arrived with the wrong hash and was thrown away.`);
    await rm(partial.path);
  }
  const message = `${file.path} keeps arriving damaged from the Hub. Try again later.`;
  throw new Failure('download_corrupt', message, { next: 'retry' });
}

async function fillGaps(download: FileDownload, partial: PartialFile): Promise<void> {
  const { hub, source, file, connections, onBytes } = download;
  // When the server ignores ranges, one response fills every gap and the others wait for it.
  let whole: Promise<void> | undefined;

  async function save(body: AsyncIterable<Buffer>, start: number): Promise<void> {
    let offset = start;
    for await (const chunk of body) {
      await partial.write(offset, chunk);
      offset += chunk.length;
      onBytes(file.sizeBytes - partial.missingBytes);
      if (offset > file.sizeBytes) break;
    }
  }

  await mapParallel(partial.gaps, connections, download.signal, (gap, signal) => {
    const attempt = async (): Promise<void> => {
      await whole;
      const { start, end } = gap;
      if (start === end) return;
      const response = await requestRange(hub, { ...source, ...file }, { start, end }, signal);
      if (!response.isWhole) await save(response.body, start);
      else {
        if (whole) response.discard();
        await (whole ??= save(response.body, 0).finally(() => (whole = undefined)));
      }
      if (gap.start < end) throw badReply(`too little of ${file.path}`);
    };
    return hub.retrying(attempt, { signal, progress: () => gap.start });
  });
}

async function hasListedHash(path: string, { hash }: RepoFile, signal: AbortSignal): Promise<boolean> {
  return !hash || (await hashFile(path, hash.algorithm, signal)) === hash.hex;
}

async function missingBytesOf(file: RepoFile, folders: Folders): Promise<number> {
  return (await isDone(file, folders)) ? 0 : PartialFile.missingBytes(partialPath(file, folders), file.sizeBytes);
}

async function isDone(file: RepoFile, folders: Folders): Promise<boolean> {
  return (await unlessMissing(stat(join(folders.done, file.path))))?.size === file.sizeBytes;
}

/**
 * A file's modification time records its last hash check. It is checked again after a reboot, or if it is a link
 * whose target has changed.
 */
async function isVerified(file: RepoFile, folders: Folders, signal: AbortSignal): Promise<boolean> {
  if (!(await isDone(file, folders))) return false;
  const path = join(folders.done, file.path);
  const [entry, content] = await Promise.all([lstat(path), stat(path)]);
  const hasChanged = entry.isSymbolicLink() && content.ctimeMs > entry.mtimeMs;
  if (isSinceBoot(entry.mtimeMs) && !hasChanged) return true;
  const checkedAt = new Date();
  if (!(await hasListedHash(path, file, signal))) return false;
  await lutimes(path, checkedAt, checkedAt);
  return true;
}

/** The name is a hash, so that no file of a repo can collide with a progress file or be too long for its suffix. */
function partialPath(file: RepoFile, folders: Folders): string {
  return join(folders.partial, hashBytes(Buffer.from(file.path), 'sha256'));
}
