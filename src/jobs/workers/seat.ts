import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { readNote, writeDurably } from '../../support/files.js';
import { tryLock } from '../../support/lock.js';

/** Takes the first `workers/<n>` of the workspace that no other worker has, for as long as this process lives. */
export async function takeSeat(workspaceDir: string): Promise<{ name: string; folder: string }> {
  for (let number = 1; ; number++) {
    const folder = join('workers', String(number));
    if (!tryLock(join(workspaceDir, folder, 'lock'), 'exclusive')) continue;
    // Host names repeat among containers, and a saved mark among machines made from one image.
    const note = join(workspaceDir, folder, 'mark.json');
    const mark = (await readNote(note, z.hex().length(6))) ?? randomBytes(3).toString('hex');
    await writeDurably(note, JSON.stringify(mark));
    return { name: `${/\w[\w-]{0,39}/.exec(hostname())?.[0] ?? 'worker'}-${mark}`, folder };
  }
}
