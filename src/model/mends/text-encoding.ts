import { decodeText } from '../../support/text.js';
import { sideFilesOf } from '../files.js';
import { LIMITS } from '../limits.js';
import { readWhole } from '../source.js';
import type { Mend } from './mend.js';

/** Only what people edit by hand, which is small. Windows editors add a byte-order mark, and PowerShell writes UTF-16. */
const EDITED = /(config|modules|_transformers|_tokens|_map|_template)\.json$/;

export const textEncoding: Mend = {
  code: 'text_encoding',
  async apply({ snapshot, files }) {
    const edited = sideFilesOf(snapshot).filter(({ path }) => EDITED.test(path));
    const saved = await Promise.all(edited.map(({ path }) => readWhole(snapshot, path, LIMITS.tokenizerBytes)));
    const mended = [];
    for (const [index, { path }] of edited.entries()) {
      const plain = Buffer.from(decodeText(saved[index] ?? Buffer.alloc(0)));
      if (saved[index]?.equals(plain)) continue;
      files.set(path, plain);
      mended.push(path);
    }
    if (mended.length === 0) return undefined;
    return `${mended.join(' and ')} ${mended.length > 1 ? 'were' : 'was'} saved again as plain UTF-8, the only encoding that Python's tools read.`;
  },
};
