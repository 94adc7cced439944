import { createHash, type Hash } from 'node:crypto';
import { once } from 'node:events';
import { readFile, stat } from 'node:fs/promises';
import { Worker } from 'node:worker_threads';
import type { RepoFile } from '../model/source.js';

export type HashAlgorithm = NonNullable<RepoFile['hash']>['algorithm'];

export interface HashTask {
  path: string;
  algorithm: HashAlgorithm;
  sizeBytes: number;
}

/** Hashing a file up to this size holds the event loop for less time than starting a thread takes. */
const SMALL_BYTES = 4 * 2 ** 20;

/** Hashes a file of any size in flat memory, without holding up the event loop. */
export async function hashFile(path: string, algorithm: HashAlgorithm, signal: AbortSignal): Promise<string> {
  const { size } = await stat(path);
  if (size <= SMALL_BYTES) return hashBytes(await readFile(path), algorithm);
  const workerData: HashTask = { path, algorithm, sizeBytes: size };
  // Each file gets its own thread, so that several are hashed at once and an abort can stop one.
  // The thread imports this module, which therefore avoids `packagePath`: that would load zod in every thread.
  const worker = new Worker(new URL('../../dist/hub/hash-thread.js', import.meta.url), { workerData, execArgv: [] });
  try {
    return String((await once(worker, 'message', { signal }))[0]);
  } catch (error) {
    signal.throwIfAborted();
    throw error;
  } finally {
    await worker.terminate();
  }
}

export function hashBytes(bytes: Uint8Array, algorithm: HashAlgorithm): string {
  return startHash(algorithm, bytes.length).update(bytes).digest('hex');
}

export function startHash(algorithm: HashAlgorithm, sizeBytes: number): Hash {
  return algorithm === 'sha256' ? createHash('sha256') : createHash('sha1').update(`blob ${sizeBytes}\0`);
}
