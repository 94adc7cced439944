import { open } from 'node:fs/promises';
import { StringDecoder } from 'node:string_decoder';
import { stripVTControlCharacters } from 'node:util';
import { unlessMissing } from '../support/files.js';

const CHUNK_BYTES = 64 * 1024;
const MAX_LINE_LENGTH = 16_000;

/** Follows a growing file in bounded memory, and emits its non-empty lines without terminal escapes. */
export class LogTail {
  private readonly decoder = new StringDecoder();
  private readonly chunk = Buffer.alloc(CHUNK_BYTES);
  private position = 0;
  private partial = '';

  constructor(
    private readonly path: string,
    private readonly onLine: (line: string) => void,
  ) {}

  /** Reads up to the file's present end, and says whether it had grown. */
  async read(): Promise<boolean> {
    const file = await unlessMissing(open(this.path));
    if (!file) return false;
    const start = this.position;
    try {
      const { size } = await file.stat();
      while (this.position < size) {
        const { bytesRead } = await file.read(this.chunk, 0, CHUNK_BYTES, this.position);
        if (bytesRead === 0) break;
        this.position += bytesRead;
        const lines = (this.partial + this.decoder.write(this.chunk.subarray(0, bytesRead))).split(/[\r\n]/);
        this.partial = (lines.pop() ?? '').slice(0, MAX_LINE_LENGTH);
        for (const line of lines) this.emit(line);
      }
    } finally {
      await file.close();
    }
    return this.position > start;
  }

  /** Emits a last line that lacks its newline. */
  flush(): void {
    this.emit(this.partial + this.decoder.end());
    this.partial = '';
  }

  private emit(line: string): void {
    const text = stripVTControlCharacters(line.slice(0, MAX_LINE_LENGTH));
    if (text !== '') this.onLine(text);
  }
}
