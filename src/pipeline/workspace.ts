import { mkdir, readdir, stat, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { keptDirOf } from '../formats/rehearsal.js';
import { stopSupervised } from '../process/supervise.js';
import { digest } from '../support/digest.js';
import { freeDiskBytes, removeTree, treeBytes, unlessMissing } from '../support/files.js';
import type { Log } from '../support/log.js';
import { HOUR_MS } from '../support/time.js';
import { type Order, subjectOf } from './order.js';
import { formatOf, labelOf } from './plan.js';

/** A job's work key, or a digest. A workspace may be an older tool's folder, and what else is in it stays. */
const OUR_NAME = /^(job-\d+-[\da-f]{6}|trial-[\da-f]{8}|[\da-f]{12})$/;
/** For what is kept of a source commit. A few megabytes can stand for hours of work. */
const KEEP_UNUSED_MS = 180 * 24 * HOUR_MS;
/** A calibration's feedback takes up to a quarter of its source's size, so only that of the latest sources is kept. */
const LARGE_KEPT = { fileBytes: 2 ** 26, totalBytes: 2 ** 32 };

export interface VariantFolders {
  root: string;
  workDir: string;
  outDir: string;
  sharedDir: string;
  keptDir: string;
}

/** The work folders: `<root>/<work key>/shared`, and `<root>/<work key>/<variant>/{work,out}`. */
export class Workspace {
  constructor(
    private readonly root: string,
    private readonly killGraceMs: number,
    /** Holds a folder for each source commit, which outlives jobs. */
    private readonly keptRoot: string,
  ) {}

  foldersOf(order: Order): VariantFolders {
    const root = this.rootOf(order);
    return {
      root,
      workDir: join(root, 'work'),
      outDir: join(root, 'out'),
      // A comparison or a refresh may span formats, each of which mends the source in its own way.
      sharedDir: join(this.sharedDirOf(order.workKey), order.kind === 'quantize' ? '' : formatOf(order)),
      keptDir: keptDirOf(this.keptRoot, subjectOf(order)),
    };
  }

  private rootOf(order: Order): string {
    const content = 'recipe' in order ? order.recipe : order.quant;
    return join(this.root, order.workKey, `${labelOf(order)}-${digest(content)}`);
  }

  sharedDirOf(workKey: string): string {
    return join(this.root, workKey, 'shared');
  }

  async create(order: Order): Promise<VariantFolders> {
    const folders = this.foldersOf(order);
    for (const dir of [folders.workDir, folders.outDir, folders.sharedDir]) await mkdir(dir, { recursive: true });
    await touch(folders.keptDir);
    return folders;
  }

  freeBytes(): Promise<number> {
    return freeDiskBytes(this.root);
  }

  /** What the variant and its job's shared files take up so far. */
  async usedBytes(order: Order): Promise<number> {
    const { root, sharedDir } = this.foldersOf(order);
    return (await treeBytes(root)) + (await treeBytes(sharedDir));
  }

  async removeVariant(order: Order): Promise<void> {
    const root = this.rootOf(order);
    await stopSupervised(root, this.killGraceMs);
    await removeTree(root);
  }

  /** Stops anything that still runs for a job. With `keep`, its variants' folders stay until `sweep` takes them. */
  async close(workKey: string, { keep }: { keep: boolean }): Promise<void> {
    const dir = join(this.root, workKey);
    await stopSupervised(dir, this.killGraceMs);
    await removeTree(keep ? this.sharedDirOf(workKey) : dir);
    if (keep) await touch(dir);
    await trimLargeFiles(this.keptRoot);
  }

  /** Ends every engine that runs here, also those that an earlier process left. */
  stopAll(): Promise<void> {
    return stopSupervised(this.root, this.killGraceMs);
  }

  /** Removes the folders that no job uses and that have lain untouched for `keepMs`, and long-unused kept files. */
  async sweep(isInUse: (workKey: string) => boolean, keepMs: number): Promise<void> {
    for (const workKey of await untouchedIn(this.root, keepMs)) {
      if (!isInUse(workKey)) await this.close(workKey, { keep: false });
    }
    for (const name of await untouchedIn(this.keptRoot, KEEP_UNUSED_MS)) await removeTree(join(this.keptRoot, name));
  }
}

/** Removes large files, from the sources that were used longest ago, until the rest are within their allowance. */
async function trimLargeFiles(keptRoot: string): Promise<void> {
  const large = [];
  for (const name of (await unlessMissing(readdir(keptRoot))) ?? []) {
    const dir = join(keptRoot, name);
    const used = await unlessMissing(stat(dir));
    if (!OUR_NAME.test(name) || !used?.isDirectory()) continue;
    for (const file of (await unlessMissing(readdir(dir, { recursive: true }))) ?? []) {
      const size = (await unlessMissing(stat(join(dir, file))))?.size ?? 0;
      if (size > LARGE_KEPT.fileBytes) large.push({ path: join(dir, file), size, usedMs: used.mtimeMs });
    }
  }
  let room = LARGE_KEPT.totalBytes;
  for (const { path, size } of large.sort((a, b) => b.usedMs - a.usedMs)) {
    if (size <= room) room -= size;
    else await removeTree(path);
  }
}

async function untouchedIn(dir: string, forMs: number): Promise<string[]> {
  const found = [];
  for (const name of (await unlessMissing(readdir(dir))) ?? []) {
    const info = await unlessMissing(stat(join(dir, name)));
    if (OUR_NAME.test(name) && info?.isDirectory() && Date.now() - info.mtimeMs >= forMs) found.push(name);
  }
  return found;
}

async function touch(dir: string): Promise<void> {
  await unlessMissing(utimes(dir, new Date(), new Date()));
}

/** A folder that cannot be removed is left for the sweep, and changes no outcome. */
export function logLeftover(log: Log): (error: unknown) => void {
  return (error) => void log.warn('Could not remove a work folder', { error });
}
