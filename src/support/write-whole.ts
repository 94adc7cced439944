import { rename, rm } from 'node:fs/promises';
import { flush } from './files.js';

/** Writes under a temporary name, and renames the file once it is complete and, by default, flushed. */
export async function writeWhole(
  path: string,
  write: (partial: string) => void | Promise<void>,
  options: { flush?: boolean } = {},
): Promise<void> {
  const partial = `${path}.partial`;
  try {
    await write(partial);
    if (options.flush ?? true) await flush(partial);
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
}
