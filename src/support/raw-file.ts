// Blocking reads and writes at a position, for numerical code that runs in a process or thread of its own.
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';

/** Node moves less than 2 GiB in one call. */
const MAX_CALL_BYTES = 2 ** 30;

export interface Place {
  path: string;
  position: number;
}

/** Fills the arrays from the file, one after another. */
export function readAt({ path, position }: Place, ...arrays: ArrayBufferView[]): void {
  transfer(openSync(path, 'r'), position, arrays, (...args) => {
    const count = readSync(...args);
    if (count === 0) throw new Error(`${path} ends early`);
    return count;
  });
}

/** Creates the file if it is missing, and leaves the rest of it as it is. */
export function writeAt({ path, position }: Place, ...arrays: ArrayBufferView[]): void {
  transfer(openSync(path, constants.O_WRONLY | constants.O_CREAT), position, arrays, writeSync);
}

type Move = (file: number, bytes: Uint8Array, offset: number, length: number, position: number) => number;

function transfer(file: number, position: number, arrays: ArrayBufferView[], move: Move): void {
  try {
    for (const { buffer, byteOffset, byteLength } of arrays) {
      for (let done = 0; done < byteLength;) {
        const part = new Uint8Array(buffer, byteOffset + done, Math.min(MAX_CALL_BYTES, byteLength - done));
        done += move(file, part, 0, part.length, position + done);
      }
      position += byteLength;
    }
  } finally {
    closeSync(file);
  }
}
