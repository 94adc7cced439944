// Finds the entries of an uncompressed zip file in two reads. Libraries read each entry by itself, which on the Hub is a
// request for every tensor.
import { LIMITS } from '../limits.js';

export type ReadRange = (offset: number, length: number) => Promise<Buffer>;

export interface ZipEntry {
  sizeBytes: number;
  /** Where its data starts, which takes one more read to learn. */
  start: () => Promise<number>;
}

const [END, END_64, LISTED, LOCAL] = ['PK\x05\x06', 'PK\x06\x06', 'PK\x01\x02', 'PK\x03\x04'];
/** The end record, its 64-bit form, and the longest comment. */
const TAIL_BYTES = 128 + 2 ** 16;
const [LISTED_BYTES, LOCAL_BYTES] = [46, 30];
/** In place of a number that is too large for its field, and is given in 64 bits elsewhere. */
const WIDE = 0xffff_ffff;

export function isZip(start: Buffer): boolean {
  return start.toString('latin1', 0, 4) === LOCAL;
}

/** `refuse` words a fault, which is given as the end of a sentence. */
export async function zipEntries(
  read: ReadRange,
  fileBytes: number,
  refuse: (why: string) => Error,
): Promise<Map<string, ZipEntry>> {
  const damaged = (): Error => refuse('it is cut short or damaged');
  const numberAt = (bytes: Buffer, at: number, width: number): number => {
    if (at + width > bytes.length) throw damaged();
    return width === 8 ? Number(bytes.readBigUInt64LE(at)) : bytes.readUIntLE(at, width);
  };
  const tail = await read(Math.max(0, fileBytes - TAIL_BYTES), Math.min(fileBytes, TAIL_BYTES));
  const end = tail.lastIndexOf(END, undefined, 'latin1');
  if (end < 0) throw damaged();
  // A record of 56 bytes and its locator of 20 come before the end record.
  const isWide = end >= 76 && tail.toString('latin1', end - 76, end - 72) === END_64;
  const [listBytes, listStart] = isWide
    ? [numberAt(tail, end - 36, 8), numberAt(tail, end - 28, 8)]
    : [numberAt(tail, end + 12, 4), numberAt(tail, end + 16, 4)];
  if (listBytes > LIMITS.headerBytes || listStart + listBytes > fileBytes) throw damaged();

  const list = await read(listStart, listBytes);
  const entries = new Map<string, ZipEntry>();
  for (let at = 0; at < list.length;) {
    const field = (offset: number, width: number): number => numberAt(list, at + offset, width);
    if (list.toString('latin1', at, at + 4) !== LISTED) throw damaged();
    if (field(10, 2) !== 0) throw refuse('it is compressed, which torch.save never does');
    const nameEnd = at + LISTED_BYTES + field(28, 2);
    const extraEnd = nameEnd + field(30, 2);
    let extra = nameEnd;
    while (extra < extraEnd && numberAt(list, extra, 2) !== 1) extra += 4 + numberAt(list, extra + 2, 2);
    const [sizeBytes = 0, , local = 0] = [24, 20, 42].map((offset) =>
      field(offset, 4) === WIDE ? numberAt(list, (extra += 8) - 4, 8) : field(offset, 4),
    );
    if (local + LOCAL_BYTES + sizeBytes > listStart) throw damaged();

    let found: Promise<number> | undefined;
    const findStart = async (): Promise<number> => {
      const header = await read(local, LOCAL_BYTES);
      const start = local + LOCAL_BYTES + numberAt(header, 26, 2) + numberAt(header, 28, 2);
      if (!isZip(header) || start + sizeBytes > listStart) throw damaged();
      return start;
    };
    entries.set(list.toString('utf8', at + LISTED_BYTES, nameEnd), { sizeBytes, start: () => (found ??= findStart()) });
    at = extraEnd + field(32, 2);
  }
  return entries;
}
