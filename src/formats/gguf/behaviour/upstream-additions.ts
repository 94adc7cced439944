import { z } from 'zod';
import { chatTemplatesIn } from '../../../model/chat-template.js';
import { readConfig } from '../../../model/facts.js';
import { openFolder } from '../../../model/folder.js';
import { parseFile, readTokenizerFiles, tokenizerJsonSchema } from '../tokenizer/files.js';
import { addedTokens, tokenizerConfigOf } from '../tokenizer/index.js';
import { STOP_KEYS, stopTokensOf } from './stop-tokens.js';

/** What scripts/python/gguf_additions.py adds to the metadata that llama.cpp's converter writes. */
export interface Additions {
  stopTokens: number[];
  stopKeys: string[];
  chatTemplate: string | undefined;
}

/** How that script names the stop tokens for which no key was left. */
export const MISSED_STOPS_LINE = /^Stop tokens without a key: ([\d, ]+)$/;

export async function additionsFor(sourceDir: string): Promise<Additions> {
  const snapshot = await openFolder(sourceDir);
  const files = await readTokenizerFiles(snapshot);
  const json = parseFile(files, 'tokenizer.json', tokenizerJsonSchema.pick({ added_tokens: true }));
  const added = addedTokens(files, json, tokenizerConfigOf(files));
  // Where both files have a template, transformers takes chat_template.jinja, and the converter takes the other.
  const isShadowed = parseFile(files, 'tokenizer_config.json', z.looseObject({}))?.chat_template !== undefined;
  return {
    stopTokens: stopTokensOf(files, await readConfig(snapshot), added),
    stopKeys: STOP_KEYS,
    chatTemplate: isShadowed && files['chat_template.jinja'] ? chatTemplatesIn(files).default : undefined,
  };
}
