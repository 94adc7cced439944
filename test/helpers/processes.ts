import { readFileSync } from 'node:fs';
import { execaSync } from 'execa';

/** A zombie counts as gone. */
export function isAlive(pid: number) {
  if (process.platform !== 'linux') return /^[^Z]/.test(execaSync({ reject: false })`ps -o state= -p ${pid}`.stdout);
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
