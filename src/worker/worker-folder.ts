import { randomBytes } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import { hostname, networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { digest } from '../support/digest.js';
import { readStateFile, unlessMissing, writeDurably } from '../support/files.js';
import { type Lock, tryLock, waitForLock } from '../support/lock.js';

/** One worker's folder in a workspace that several may share. Its paths start from the workspace. */
export interface WorkerFolder {
  folder: string;
  jobsFolder: string;
}

/** Claims a folder that no other worker has, for as long as this process lives. One with work left in it comes first. */
export function claimFolder(workspaceDir: string): Promise<WorkerFolder & { name: string }> {
  return exclusively(workspaceDir, async () => {
    const used = await foldersWithWork(workspaceDir);
    for (let index = 0; ; index++) {
      const found = used[index] ?? folderAt(String(index - used.length + 1));
      if (lockOf(workspaceDir, found)) return { ...found, name: await nameOf(join(workspaceDir, found.folder)) };
    }
  });
}

/** Does a chore in each folder that has work in it and no worker. */
export function inUnclaimedFolders(
  workspaceDir: string,
  chore: (folder: WorkerFolder) => Promise<void>,
): Promise<void> {
  return exclusively(workspaceDir, async () => {
    for (const found of await foldersWithWork(workspaceDir)) {
      const lock = lockOf(workspaceDir, found);
      if (lock) await chore(found).finally(() => lock.release());
    }
  });
}

/** Without this lock, a worker that is starting would mistake a folder that is being tidied for a claimed one. */
async function exclusively<T>(workspaceDir: string, work: () => Promise<T>): Promise<T> {
  const lock = await waitForLock(join(workspaceDir, 'locks', 'worker-folders'), 'exclusive');
  return work().finally(() => lock.release());
}

async function foldersWithWork(workspaceDir: string): Promise<WorkerFolder[]> {
  const namesIn = async (folder: string): Promise<string[]> =>
    (await unlessMissing(readdir(join(workspaceDir, folder)))) ?? [];
  const withWork = [];
  for (const found of (await namesIn('workers')).map(folderAt)) {
    if ((await namesIn(found.jobsFolder)).length > 0) withWork.push(found);
  }
  return withWork;
}

function folderAt(number: string): WorkerFolder {
  return { folder: join('workers', number), jobsFolder: join('workers', number, 'jobs') };
}

function lockOf(workspaceDir: string, { folder }: WorkerFolder): Lock | undefined {
  return tryLock(join(workspaceDir, folder, 'lock'), 'exclusive');
}

/** Host names and network cards repeat among containers, and a saved mark among copies of a disk or a folder. */
async function nameOf(dir: string): Promise<string> {
  const note = join(dir, 'mark.json');
  const mark = (await readStateFile(note, z.hex().length(6))) ?? randomBytes(3).toString('hex');
  await writeDurably(note, JSON.stringify(mark));
  const card = Object.entries(networkInterfaces()).find(([name]) => /^(e|wl)/.test(name))?.[1]?.[0]?.mac;
  return `${/\w[\w-]{0,39}/.exec(hostname())?.[0] ?? 'worker'}-${digest([mark, card, dir]).slice(0, 6)}`;
}
