import { z } from 'zod';
import { TOKEN_TYPE } from '../../../model/tokenizer/sentencepiece-model.js';
import type { Metadata } from '../convert/header.js';
import { isByteLevel, readByteLevel } from './byte-level.js';
import { chatTemplateMetadata } from './chat-template.js';
import {
  type AddedToken,
  type TokenizerConfig,
  type TokenizerFiles,
  type TokenizerJson,
  cannotConvert,
  namedTokensSchema,
  parseFile,
  tokenIdSchema,
  tokenizerConfigSchema,
  tokenizerJsonSchema,
} from './files.js';
import { readSentencePiece } from './sentencepiece.js';
import { specialTokenMetadata } from './special.js';
import { readUnigram } from './unigram.js';
import type { Token, Vocabulary } from './vocabulary.js';
import { isWordPiece, readWordPiece } from './word-piece.js';

/** Markers that authors often forget to flag as special, and that llama.cpp would then print. */
const MARKER = /^(<\|.*\|>|<｜.*｜>|<unused.*>|<pad>|<mask>)$/s;

/** The scores that llama.cpp's converter gives to tokens that no merge should make. */
const ADDED_SCORE = -1000;
const PADDING_SCORE = -10_000;

/** The `tokenizer.*` metadata for a model with `size` embeddings, or a refusal. One that `embeds` generates no text. */
export function readTokenizer(
  files: TokenizerFiles,
  modelSettings: Record<string, unknown>,
  size: number,
  embeds = false,
): { metadata: Metadata; warnings: string[]; added: AddedToken[] } {
  const json = parseFile(files, 'tokenizer.json', tokenizerJsonSchema);
  const config = tokenizerConfigOf(files);
  const vocabulary = (json && vocabularyIn(json, embeds)) ?? readSentencePiece(json, files['tokenizer.model'], config);
  const added = addedTokens(files, json, config);
  const tokens = tokenTable(vocabulary, added, size);
  const texts = tokens.map(({ text }) => text);

  const warnings = [...vocabulary.warnings];
  if (added.some(({ id }) => id >= size)) {
    warnings.push('Some added tokens have no embedding in the model, so the GGUF leaves them out.');
  }
  if (added.some((it) => (it.lstrip || it.rstrip || it.single_word) && !(embeds && it.content === '<mask>'))) {
    warnings.push('Some added tokens have rules about the spaces around them, which llama.cpp does not follow.');
  }
  const metadata: Metadata = {
    'tokenizer.ggml.model': vocabulary.kind,
    'tokenizer.ggml.tokens': texts,
    'tokenizer.ggml.token_type': Int32Array.from(tokens, ({ type }) => type),
    'tokenizer.ggml.scores': ['llama', 't5'].includes(vocabulary.kind)
      ? Float32Array.from(tokens, ({ score }) => score ?? 0)
      : undefined,
    ...vocabulary.metadata,
    ...specialTokenMetadata(texts, json, config, modelSettings, embeds),
    ...chatTemplateMetadata(files),
  };
  return { metadata, warnings, added };
}

function vocabularyIn(json: TokenizerJson, embeds: boolean): Vocabulary | undefined {
  if (isByteLevel(json)) return readByteLevel(json);
  if (!embeds) return undefined;
  return isWordPiece(json) ? readWordPiece(json) : Array.isArray(json.model.vocab) ? readUnigram(json) : undefined;
}

export function tokenizerConfigOf(files: TokenizerFiles): TokenizerConfig {
  return {
    added_tokens_decoder: {},
    ...parseFile(files, 'special_tokens_map.json', namedTokensSchema),
    ...parseFile(files, 'tokenizer_config.json', tokenizerConfigSchema),
  };
}

/** Three files may list added tokens. Where they disagree about an id, the later entry wins. */
export function addedTokens(
  files: TokenizerFiles,
  json: Pick<TokenizerJson, 'added_tokens'> | undefined,
  config: TokenizerConfig,
): AddedToken[] {
  const oldest = parseFile(files, 'added_tokens.json', z.record(z.string().min(1), tokenIdSchema)) ?? {};
  const named = [config.bos_token, config.eos_token, config.unk_token, config.pad_token];
  return [
    ...Object.entries(oldest).map(([content, id]) => ({ id, content, special: named.includes(content) })),
    ...(json?.added_tokens ?? []),
    ...Object.entries(config.added_tokens_decoder).map(([id, token]) => ({ ...token, id: Number(id) })),
  ];
}

/** A token for each row of the embedding, which is often padded beyond the tokenizer. */
function tokenTable({ kind, tokens }: Vocabulary, added: AddedToken[], size: number): Token[] {
  const byId = new Map(tokens.map((token) => [token.id, token]));
  if (byId.size < tokens.length) throw cannotConvert('two of its tokens share an id');
  const addedIds = new Set(added.map(({ id }) => id));
  if (tokens.some(({ id }) => id >= size && !addedIds.has(id))) {
    throw cannotConvert(`it has more tokens than the model's ${size} embeddings`);
  }
  for (const { id, content, special } of added) {
    const control = special || MARKER.test(content);
    const text = kind === 'llama' && !control ? content.replaceAll('▁', ' ') : content;
    byId.set(id, { id, text, type: control ? TOKEN_TYPE.control : TOKEN_TYPE.userDefined, score: ADDED_SCORE });
  }
  const table = Array.from(
    { length: size },
    (_, id) => byId.get(id) ?? { id, text: `[PAD${id}]`, type: TOKEN_TYPE.unused, score: PADDING_SCORE },
  );
  // llama.cpp aborts on loading a vocabulary with a repeat.
  if (new Set(table.map(({ text }) => text)).size < size) throw cannotConvert('two of its ids stand for the same text');
  return table;
}
