import { rm } from 'node:fs/promises';
import { isWrittenSinceBoot } from '../../../support/files.js';
import { writeWhole } from '../../../support/write-whole.js';
import { planFolder } from '../convert/conversion.js';
import type { Paths } from '../messages.js';
import { readerOf, writeGguf } from './write-converted.js';

/** Converts the source, unless that is already done. */
export async function convertSource(
  { converted, ...source }: Omit<Paths, 'isUpstream' | 'output'>,
  onProgress: (fraction: number) => void,
): Promise<void> {
  // The file is not flushed, so it is converted again after a reboot.
  if (await isWrittenSinceBoot(converted)) return;
  await rm(converted, { force: true });
  const conversion = await planFolder(source);
  await writeWhole(converted, (path) => writeGguf(conversion, readerOf(source.sourceDir), path, onProgress), {
    flush: false,
  });
}
