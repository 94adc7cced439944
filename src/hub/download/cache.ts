import { utimesSync } from 'node:fs';
import { lstat, mkdir, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { Failure, hasCode, toProblem } from '../../support/errors.js';
import { removeTree, unlessMissing } from '../../support/files.js';
import { formatBytes, sum } from '../../support/format.js';
import { tryLock, waitForLock } from '../../support/lock.js';
import type { Log } from '../../support/log.js';
import { hashBytes } from '../hash.js';
import type { HubClient } from '../http/client.js';
import { staysInside } from '../repos/inspect.js';
import type { Transfer } from '../transfer.js';
import { type Folders, type PinnedFiles, bytesToDownload, downloadFiles } from './download.js';
import type { Pinned } from './ranges.js';
import { SharedTransfer } from './shared-transfer.js';

export interface CacheOptions {
  hub: HubClient;
  dir: string;
  /** The standard Hugging Face cache. Its files are linked to, and count towards no limit. */
  standardDir?: string;
  ttlMs: number;
  maxEntries: number;
  maxBytes: number;
  log: Log;
}

export interface CacheEntry extends Pinned {
  sizeBytes: number;
  lastUsedAt: number;
  inUse: boolean;
}

type Named = Omit<PinnedFiles, 'files'>;

export interface Removal {
  removed: number;
  freedBytes: number;
}

/** An entry is named `owner--name@commit`, which is unambiguous because the Hub allows no `--` in a name. */
const ENTRY_NAME = /^(?<id>\w[\w.-]*)@(?<revision>[0-9a-f]{40})$/;

/**
 * Source models on disk, one folder for each commit, whose modification time is its last use. Whoever uses an entry
 * holds a shared lock, and removing it takes the exclusive one, so several processes can share the folder.
 */
export class SourceCache {
  readonly #downloads = new Map<string, SharedTransfer>();

  constructor(private readonly options: CacheOptions) {}

  /** Gives a folder that holds just the source's files, and that stays until it is released. */
  async acquire(source: PinnedFiles, transfer: Transfer): Promise<{ dir: string; release(): void }> {
    const name = nameOf(source);
    const unsafe = source.files.find(({ path }) => !staysInside(path));
    if (unsafe) throw new Failure('unsafe_path', `${source.id} lists a file outside its folder: ${unsafe.path}.`);
    const lock = await waitForLock(this.#lockPath(`${name}.use`), 'shared', transfer.signal);
    try {
      const running = this.#downloads.get(name);
      const download = running?.hasCallers ? running : new SharedTransfer((shared) => this.#download(source, shared));
      this.#downloads.set(name, download);
      await download.join(transfer).finally(() => {
        if (!this.#downloads.get(name)?.hasCallers) this.#downloads.delete(name);
      });
    } catch (error) {
      lock.release();
      throw hasCode(error, 'ENOSPC', 'EDQUOT') ? toProblem(error) : error;
    }
    let isHeld = true;
    const release = (): void => {
      if (!isHeld) return;
      isHeld = false;
      this.#touch(name);
      lock.release();
    };
    return { dir: this.#folders(name).done, release };
  }

  missingBytes(source: PinnedFiles): Promise<number> {
    return bytesToDownload(source, this.#folders(nameOf(source)));
  }

  /** The most recently used come first. */
  async entries(): Promise<CacheEntry[]> {
    const names = (await unlessMissing(readdir(this.options.dir))) ?? [];
    const entries = await Promise.all(names.map((name) => this.#describe(name)));
    return entries.filter((entry) => entry !== undefined).sort((a, b) => b.lastUsedAt - a.lastUsedAt);
  }

  /** Removes what has expired, then the least recently used until the limits hold. */
  prune(): Promise<Removal> {
    return this.#evict(this.options);
  }

  /** Removes the least recently used, but never `keep`, until about this much is freed. */
  async makeRoom(bytes: number, keep: Named): Promise<Removal> {
    const totalBytes = sum((await this.entries()).map((entry) => entry.sizeBytes));
    return this.#evict({ ...this.options, maxBytes: totalBytes - bytes }, keep);
  }

  /** Removes all that is not in use. */
  clear(): Promise<Removal> {
    return this.#evict({ ...this.options, maxEntries: 0 });
  }

  async #download(source: PinnedFiles, transfer: Transfer): Promise<void> {
    const name = nameOf(source);
    const folders = this.#folders(name);
    const lock = await waitForLock(this.#lockPath(`${name}.download`), 'exclusive', transfer.signal);
    try {
      await mkdir(folders.done, { recursive: true });
      this.#touch(name);
      await this.#evict({ ...this.options, maxBytes: this.options.maxBytes - (await this.missingBytes(source)) });
      await downloadFiles(this.options.hub, source, folders, transfer);
    } finally {
      lock.release();
    }
  }

  async #evict({ ttlMs, maxEntries, maxBytes, dir, log }: CacheOptions, keep?: Named): Promise<Removal> {
    const entries = await this.entries();
    const totalBytes = sum(entries.map((entry) => entry.sizeBytes));
    const result = { removed: 0, freedBytes: 0 };
    for (const entry of entries.toReversed()) {
      const isOver = entries.length - result.removed > maxEntries || totalBytes - result.freedBytes > maxBytes;
      if (!isOver && Date.now() - entry.lastUsedAt <= ttlMs) continue;
      if (entry.id === keep?.id && entry.revision === keyOf(keep)) continue;
      const lock = tryLock(this.#lockPath(`${nameOf(entry)}.use`), 'exclusive');
      if (!lock) continue;
      await removeTree(join(dir, nameOf(entry))).finally(() => lock.release());
      log.info(`Removed ${entry.id} (${formatBytes(entry.sizeBytes)}) from the cache.`);
      result.removed++;
      result.freedBytes += entry.sizeBytes;
    }
    return result;
  }

  async #describe(name: string): Promise<CacheEntry | undefined> {
    const { id, revision } = ENTRY_NAME.exec(name)?.groups ?? {};
    const folder = await unlessMissing(stat(join(this.options.dir, name)));
    if (!id || !revision || !folder) return undefined;
    const { done, partial } = this.#folders(name);
    // A partial file has holes, so only its blocks count.
    const sizeBytes =
      sum((await statsIn(done)).map((it) => it.size)) + sum((await statsIn(partial)).map((it) => it.blocks * 512));
    const lock = tryLock(this.#lockPath(`${name}.use`), 'exclusive');
    lock?.release();
    return { id: id.replace('--', '/'), revision, sizeBytes, lastUsedAt: folder.mtimeMs, inUse: !lock };
  }

  #folders(name: string): Folders {
    const { dir, standardDir } = this.options;
    return { done: join(dir, name, 'files'), partial: join(dir, name, 'partial'), standard: standardDir };
  }

  #touch(name: string): void {
    try {
      utimesSync(join(this.options.dir, name), new Date(), new Date());
    } catch (error) {
      this.options.log.warn(`Cannot note the use of ${name} in the cache.`, { error });
    }
  }

  /** Lock files are never deleted: two processes could then lock different files of one name. */
  #lockPath(name: string): string {
    return join(this.options.dir, '.locks', name);
  }
}

/** Each folder of a commit has an entry of its own. */
export function keyOf({ revision, dir, key }: Named): string {
  return key ?? (dir === undefined ? revision : hashBytes(Buffer.from(`${revision}/${dir}`), 'git-sha1'));
}

function nameOf(source: Named): string {
  const { id, revision } = source;
  const name = `${id.replace('/', '--')}@${keyOf(source)}`;
  if (!ENTRY_NAME.test(name)) throw new Failure('unsafe_path', `${id} at ${revision} is not a Hub repo at one commit.`);
  return name;
}

async function statsIn(dir: string): Promise<{ size: number; blocks: number }[]> {
  const names = (await unlessMissing(readdir(dir, { recursive: true }))) ?? [];
  const stats = await Promise.all(names.map((name) => unlessMissing(lstat(join(dir, name)))));
  return stats.flatMap((it) => (it && !it.isDirectory() ? it : []));
}
