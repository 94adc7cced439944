import { writeSync } from 'node:fs';
import { open, readFile, type FileHandle } from 'node:fs/promises';
import { exists, unlessMissing } from '../../support/files.js';
import { sum } from '../../support/format.js';
import type { ByteRange } from './ranges.js';

const MIN_RANGE_BYTES = 8 * 2 ** 20;
/** Each range costs one request of the Hub's rate limit. */
const MAX_RANGES = 8;
const OFFSET_BYTES = 8;

/**
 * A file that is downloaded in several ranges at once. A progress file beside it holds the offset that each range has
 * reached, and is written after the bytes that it counts, so a killed process loses next to nothing. After a power
 * cut the progress file may claim too much, which the hash check catches.
 */
export class PartialFile {
  private constructor(
    readonly path: string,
    /** What is still missing of each range: `start` moves up to `end`. */
    readonly gaps: readonly ByteRange[],
    private readonly data: FileHandle,
    private readonly progressFile: FileHandle,
  ) {}

  static async open(path: string, sizeBytes: number): Promise<PartialFile> {
    const gaps = await readGaps(path, sizeBytes);
    const flags = missingIn(gaps) < sizeBytes ? 'r+' : 'w';
    const progressFile = await open(progressPath(path), flags);
    try {
      return new PartialFile(path, gaps, await open(path, flags), progressFile);
    } catch (error) {
      await progressFile.close();
      throw error;
    }
  }

  static async missingBytes(path: string, sizeBytes: number): Promise<number> {
    return missingIn(await readGaps(path, sizeBytes));
  }

  get missingBytes(): number {
    return missingIn(this.gaps);
  }

  /** Keeps whatever part of the chunk continues a range, and drops the rest. */
  async write(offset: number, chunk: Buffer): Promise<void> {
    for (const [index, gap] of this.gaps.entries()) {
      const end = Math.min(gap.end, offset + chunk.length);
      while (offset <= gap.start && gap.start < end) {
        const { start } = gap;
        const { bytesWritten } = await this.data.write(chunk, start - offset, end - start, start);
        gap.start = Math.max(gap.start, start + bytesWritten);
        const reached = Buffer.allocUnsafe(OFFSET_BYTES);
        reached.writeDoubleLE(gap.start);
        // Writing eight bytes synchronously is far cheaper than a trip through the thread pool.
        writeSync(this.progressFile.fd, reached, 0, OFFSET_BYTES, index * OFFSET_BYTES);
      }
    }
  }

  flush(): Promise<void> {
    return this.data.datasync();
  }

  async close(): Promise<void> {
    await Promise.all([this.data.close(), this.progressFile.close()]);
  }
}

async function readGaps(path: string, sizeBytes: number): Promise<ByteRange[]> {
  // A progress file without its data is left over from a file that was finished or thrown away.
  const saved = (await exists(path)) ? await unlessMissing(readFile(progressPath(path))) : undefined;
  const rangeBytes = Math.max(MIN_RANGE_BYTES, Math.ceil(sizeBytes / MAX_RANGES));
  return Array.from({ length: Math.ceil(sizeBytes / rangeBytes) }, (_, index) => {
    const start = index * rangeBytes;
    const end = Math.min(sizeBytes, start + rangeBytes);
    const reached = saved && saved.length >= (index + 1) * OFFSET_BYTES ? saved.readDoubleLE(index * OFFSET_BYTES) : 0;
    return { start: Number.isInteger(reached) && reached > start && reached <= end ? reached : start, end };
  });
}

function missingIn(gaps: readonly ByteRange[]): number {
  return sum(gaps.map(({ start, end }) => end - start));
}

function progressPath(path: string): string {
  return `${path}.tally`;
}
