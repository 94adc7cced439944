import { createReadStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { exists } from '../../../support/files.js';
import type { TensorType } from '../ggml.js';
import type { Encoder } from '../rounding/encoder.js';
import { writeWhole } from '../write-whole.js';

/** Keeps each type that it encodes in a file. A head is measured, written, and often wanted by the next variant too. */
export function remembering(encoder: Encoder, pathPrefix: string): Encoder {
  return {
    rerounds: (type) => encoder.rerounds(type),
    sampleError: (type, options) => encoder.sampleError(type, options),
    async *slabs(type: TensorType) {
      const path = `${pathPrefix}-${type}`;
      if (!(await exists(path))) await writeWhole(path, (partial) => writeFile(partial, encoder.slabs(type)));
      yield* createReadStream(path, { highWaterMark: 2 ** 22 }) as AsyncIterable<Uint8Array>;
    },
  };
}
