import { z } from 'zod';
import { encodeSentencePieceModel } from '../../../model/tokenizer/sentencepiece-model.js';
import { Refusal } from '../../../support/errors.js';
import { type TokenizerFiles, parseFile, tokenizerConfigSchema, tokenizerJsonSchema } from '../tokenizer/files.js';
import { readSentencePiece } from '../tokenizer/sentencepiece.js';

/**
 * The files that llama.cpp's converter reads a SentencePiece tokenizer from, where they lack what `tokenizer.json` has.
 * There are none for a tokenizer that they cannot express, which is for the rehearsal to refuse.
 */
export function olderFilesOf(files: TokenizerFiles): Map<string, Uint8Array> {
  try {
    return missingFiles(files);
  } catch (error) {
    if (error instanceof Refusal) return new Map();
    throw error;
  }
}

function missingFiles(files: TokenizerFiles): Map<string, Uint8Array> {
  const made = new Map<string, Uint8Array>();
  const saved = parseFile(files, 'tokenizer_config.json', z.looseObject({})) ?? {};
  const config = parseFile(files, 'tokenizer_config.json', tokenizerConfigSchema) ?? { added_tokens_decoder: {} };
  const listsAdded = Object.keys(config.added_tokens_decoder).length > 0 || files['added_tokens.json'] !== undefined;
  if (files['tokenizer.model'] && listsAdded) return made;
  const json = parseFile(files, 'tokenizer.json', tokenizerJsonSchema);
  if (!json) return made;

  if (!files['tokenizer.model']) {
    const { tokens, metadata } = readSentencePiece(json, undefined, config);
    const pieces = tokens.toSorted((a, b) => a.id - b.id);
    if (pieces.some(({ id }, index) => id !== index)) return made;
    const addsPrefix = metadata['tokenizer.ggml.add_space_prefix'] === true;
    made.set('tokenizer.model', encodeSentencePieceModel(pieces, config.unk_token ?? '<unk>', addsPrefix));
  }
  // Every tokenizer.model has these three.
  const usual = new Set([config.bos_token, config.eos_token, config.unk_token]);
  if (!listsAdded && (made.size > 0 || json.added_tokens.some(({ id, content }) => id > 3 || !usual.has(content)))) {
    const added = Object.fromEntries(json.added_tokens.map(({ id, ...token }) => [id, token]));
    made.set('tokenizer_config.json', Buffer.from(JSON.stringify({ ...saved, added_tokens_decoder: added })));
  }
  return made;
}
