import { writeSync } from 'node:fs';
import { open, readFile, rename, rm, type FileHandle } from 'node:fs/promises';
import { exists, unlessMissing } from '../../support/files.js';
import { sum } from '../../support/format.js';
import type { ByteRange } from './ranges.js';

const MIN_RANGE_BYTES = 8 * 2 ** 20;
/** Each range costs one request of the Hub's rate limit. */
const MAX_RANGES = 8;
const COUNT_BYTES = 8;

/**
 * A file that is filled in several ranges at once. A tally beside it says how far each range has come, and is written
 * after the bytes that it counts, so a killed process loses next to nothing. After a power cut the tally may claim
 * too much; the hash check catches that.
 */
export class PartialFile {
  private constructor(
    readonly path: string,
    /** What is still missing of each range: `start` moves up to `end`. */
    readonly gaps: readonly ByteRange[],
    private readonly data: FileHandle,
    private readonly tally: FileHandle,
  ) {}

  static async open(path: string, sizeBytes: number): Promise<PartialFile> {
    const gaps = await readGaps(path, sizeBytes);
    const flags = missingIn(gaps) < sizeBytes ? 'r+' : 'w';
    const tally = await open(tallyOf(path), flags);
    try {
      return new PartialFile(path, gaps, await open(path, flags), tally);
    } catch (error) {
      await tally.close();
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
        const count = Buffer.allocUnsafe(COUNT_BYTES);
        count.writeDoubleLE(gap.start);
        // Eight bytes into the page cache: far cheaper than a trip through the thread pool.
        writeSync(this.tally.fd, count, 0, COUNT_BYTES, index * COUNT_BYTES);
      }
    }
  }

  flush(): Promise<void> {
    return this.data.datasync();
  }

  async close(): Promise<void> {
    await Promise.all([this.data.close(), this.tally.close()]);
  }

  async moveTo(target: string): Promise<void> {
    await rename(this.path, target);
    await rm(tallyOf(this.path));
  }

  async discard(): Promise<void> {
    await rm(tallyOf(this.path));
    await rm(this.path);
  }
}

async function readGaps(path: string, sizeBytes: number): Promise<ByteRange[]> {
  const tally = (await exists(path)) ? await unlessMissing(readFile(tallyOf(path))) : undefined;
  const rangeBytes = Math.max(MIN_RANGE_BYTES, Math.ceil(sizeBytes / MAX_RANGES));
  return Array.from({ length: Math.ceil(sizeBytes / rangeBytes) }, (_, index) => {
    const start = index * rangeBytes;
    const end = Math.min(sizeBytes, start + rangeBytes);
    const reached = tally && tally.length >= (index + 1) * COUNT_BYTES ? tally.readDoubleLE(index * COUNT_BYTES) : 0;
    return { start: Number.isInteger(reached) && reached > start && reached <= end ? reached : start, end };
  });
}

function missingIn(gaps: readonly ByteRange[]): number {
  return sum(gaps.map(({ start, end }) => end - start));
}

function tallyOf(path: string): string {
  return `${path}.tally`;
}
