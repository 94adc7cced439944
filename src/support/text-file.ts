import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { hasCode } from './errors.js';
import { decodeText } from './text.js';

/** Far more than any token budget or profile reads. */
const MAX_BYTES = 8 * 2 ** 20;
/** Western languages have fewer accented letters than this. More of them mean some other code page. */
const MAX_ACCENTED_SHARE = 0.3;

/** Reads the start of a text that an operator saved. An error's message is a clause, such as "it is empty". */
export async function readTextFile(file: string): Promise<string> {
  const bytes = await buffer(createReadStream(file, { end: MAX_BYTES - 1 })).catch((cause: unknown) => {
    if (hasCode(cause, 'ENOENT', 'ENOTDIR')) throw new Error('there is no such file', { cause });
    throw hasCode(cause, 'EISDIR') ? new Error('it is a folder', { cause }) : cause;
  });
  const text = decode(bytes)?.replace(/\r\n?/g, '\n');
  if (text === undefined || text.includes('\0')) throw new Error('it is not text in UTF-8, UTF-16 or Windows-1252');
  if (!text.trim()) throw new Error('it is empty');
  return text;
}

function decode(bytes: Uint8Array): string | undefined {
  const unicode = decodeText(bytes);
  const count = (pattern: RegExp): number => unicode.length - unicode.replace(pattern, '').length;
  const undecoded = count(/\uFFFD/g);
  // A few damaged characters among many good ones, or one that the cut has split, leave a text UTF-8.
  if (undecoded <= count(/[\u0080-\uFFFC]/g) / 10 || (undecoded === 1 && bytes.length === MAX_BYTES)) return unicode;
  if (bytes.filter((byte) => byte >= 0x80).length > Math.max(2, MAX_ACCENTED_SHARE * bytes.length)) return undefined;
  // Without `stream`, some versions of Node read this as Latin-1, which lacks curly quotes and the euro sign.
  return new TextDecoder('windows-1252').decode(bytes, { stream: true });
}
