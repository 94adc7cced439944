import { open, rename, rm } from 'node:fs/promises';

/** Writes under a temporary name, and renames the file once it is complete and, by default, flushed. */
export async function writeWhole(
  path: string,
  write: (partial: string) => void | Promise<void>,
  { flush = true } = {},
): Promise<void> {
  const partial = `${path}.partial`;
  try {
    await write(partial);
    if (flush) {
      const file = await open(partial);
      await file.sync().finally(() => file.close());
    }
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
}
