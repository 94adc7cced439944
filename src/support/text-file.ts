import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { decodeText } from './text.js';

/** Reads the start of a text that an operator saved. An error's message completes the sentence "… cannot be used, as". */
export async function readTextFile(file: string, maxBytes: number): Promise<string> {
  const bytes = await buffer(createReadStream(file, { end: maxBytes - 1 }));
  const text = decodeText(bytes).replace(/\r\n?/g, '\n');
  if (!text.trim()) throw new Error('it is empty');
  const undecoded = text.length - text.replaceAll('\uFFFD', '').length;
  if (text.includes('\0') || undecoded > text.length / 1000) throw new Error('it is not text in UTF-8 or UTF-16');
  return text;
}
