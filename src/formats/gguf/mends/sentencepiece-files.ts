import { type Mend, architectureOf } from '../../../model/mends/mend.js';
import { isEncoder } from '../../../model/read-purpose.js';
import { packagePath } from '../../../support/package.js';
import { Thread } from '../../../support/thread.js';
import { ARCHITECTURES } from '../convert/architecture.js';
import type { GgufFunctions } from '../thread.js';
import { readTokenizerFiles } from '../tokenizer/files.js';

const BYTE_TOKEN = '"<0x0A>"';

/**
 * `transformers` 5 saves a SentencePiece tokenizer as `tokenizer.json` alone. llama.cpp's converter reads the older
 * files, except for Gemma 4.
 */
export const sentencePieceFiles: Mend = {
  code: 'sentencepiece_files',
  async apply(draft) {
    const architecture = architectureOf(draft);
    if (ARCHITECTURES.has(architecture) || isEncoder(architecture) || architecture.startsWith('Gemma4'))
      return undefined;
    const files = await readTokenizerFiles(draft.snapshot);
    const json = files['tokenizer.json'];
    if (!json || !Buffer.from(json.buffer, json.byteOffset, json.length).includes(BYTE_TOKEN)) return undefined;

    const thread = new Thread<GgufFunctions>(packagePath('dist/formats/gguf/thread.js'));
    const made = await thread.run('olderFilesOf', files);
    for (const [path, bytes] of made) draft.files.set(path, Buffer.from(bytes));
    if (made.has('tokenizer.model'))
      return "llama.cpp's converter needs a tokenizer.model, so one was made from tokenizer.json.";
    if (made.size === 0) return undefined;
    return "The added tokens were copied to tokenizer_config.json, where llama.cpp's converter looks for them.";
  },
};
