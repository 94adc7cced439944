import { closeSync, mkdirSync, openSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import koffi from 'koffi';
import { pauseFor } from './backoff.js';
import { Failure } from './errors.js';

export interface Lock {
  release(): void;
}

const OPERATION = { shared: 1, exclusive: 2 } as const;
const NON_BLOCKING = 4;
const POLL_MS = 100;

type Mode = keyof typeof OPERATION;

/**
 * Takes a lock, or returns `undefined` if it is held. This is flock(2): the kernel releases it when
 * its process dies, so there is never a stale lock to guess about.
 */
export function tryLock(path: string, mode: Mode): Lock | undefined {
  const flock: (fd: number, operation: number) => unknown = koffi.load(null).func('int flock(int, int)');
  mkdirSync(dirname(path), { recursive: true });
  let fd: number | undefined = openSync(path, 'a');
  if (flock(fd, OPERATION[mode] | NON_BLOCKING) !== 0) {
    const errno = koffi.errno();
    closeSync(fd);
    if (errno === constants.errno.EAGAIN) return undefined;
    throw new Failure('no_locks', `Cannot lock ${path} (errno ${errno}). Use a folder on a local disk.`);
  }
  return {
    release() {
      if (fd !== undefined) closeSync(fd);
      fd = undefined;
    },
  };
}

/** `onWait` is called once, if the lock is not free at first. */
export async function waitForLock(
  path: string,
  mode: Mode,
  signal = new AbortController().signal,
  onWait?: () => void,
): Promise<Lock> {
  for (let tries = 0; ; tries++) {
    signal.throwIfAborted();
    const lock = tryLock(path, mode);
    if (lock) return lock;
    if (tries === 0) onWait?.();
    await pauseFor(POLL_MS, signal);
  }
}
