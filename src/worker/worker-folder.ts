import { randomBytes } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import { hostname, networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { digest } from '../support/digest.js';
import { readStateFile, unlessMissing, writeDurably } from '../support/files.js';
import { type Lock, tryLock, waitForLock } from '../support/lock.js';

/** One worker's folder in a workspace that several may share. Its paths start from the workspace. */
export interface Seat {
  folder: string;
  jobsFolder: string;
}

/** Takes a seat that no other worker has, for as long as this process lives. One with work left in it comes first. */
export function takeSeat(workspaceDir: string): Promise<Seat & { name: string }> {
  return alone(workspaceDir, async () => {
    const used = await seatsWithWork(workspaceDir);
    for (let index = 0; ; index++) {
      const seat = used[index] ?? seatAt(String(index - used.length + 1));
      if (lockOf(workspaceDir, seat)) return { ...seat, name: await nameOf(join(workspaceDir, seat.folder)) };
    }
  });
}

/** Does a chore in each seat that has work in it and no worker. */
export function inVacantSeats(workspaceDir: string, chore: (seat: Seat) => Promise<void>): Promise<void> {
  return alone(workspaceDir, async () => {
    for (const seat of await seatsWithWork(workspaceDir)) {
      const lock = lockOf(workspaceDir, seat);
      if (lock) await chore(seat).finally(() => lock.release());
    }
  });
}

/** Or a worker that is starting would take a seat that is being tidied for an occupied one. */
async function alone<T>(workspaceDir: string, work: () => Promise<T>): Promise<T> {
  const lock = await waitForLock(join(workspaceDir, 'locks', 'seats'), 'exclusive', new AbortController().signal);
  return work().finally(() => lock.release());
}

async function seatsWithWork(workspaceDir: string): Promise<Seat[]> {
  const namesIn = async (folder: string): Promise<string[]> =>
    (await unlessMissing(readdir(join(workspaceDir, folder)))) ?? [];
  const found = [];
  for (const seat of (await namesIn('workers')).map(seatAt)) {
    if ((await namesIn(seat.jobsFolder)).length > 0) found.push(seat);
  }
  return found;
}

function seatAt(number: string): Seat {
  return { folder: join('workers', number), jobsFolder: join('workers', number, 'jobs') };
}

function lockOf(workspaceDir: string, { folder }: Seat): Lock | undefined {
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
