import { TOKEN_TYPE } from '../../../model/tokenizer/sentencepiece-model.js';
import type { Metadata } from '../convert/header.js';
import { cannotConvert, type TokenizerJson } from './files.js';

export interface Token {
  id: number;
  text: string;
  type: number;
  /** SentencePiece only: of two possible merges, the one whose result scores higher is made first. */
  score?: number;
}

/** A tokenizer before its added tokens. */
export interface Vocabulary {
  kind: 'gpt2' | 'llama' | 'bert' | 't5';
  tokens: Token[];
  metadata: Metadata;
  warnings: string[];
}

export function tokensOf({ model }: TokenizerJson): Token[] {
  if (model.type !== 'BPE') throw cannotConvert(`it is ${model.type}, not BPE`);
  if (model.continuing_subword_prefix || model.end_of_word_suffix) throw cannotConvert('it marks the parts of words');
  return listedTokens(model.vocab);
}

export function listedTokens(vocab: object): Token[] {
  return Object.entries(vocab).map(([text, id]: [string, unknown]) => {
    if (typeof id !== 'number' || !Number.isInteger(id) || id < 0)
      throw cannotConvert(`the token ${text} has no valid id`);
    return { id, text, type: TOKEN_TYPE.normal };
  });
}

/** Older files join a merge's halves with a space, as GGUF does; newer ones list them. */
export function mergesOf({ model }: TokenizerJson): string[] {
  return model.merges.map((merge) => {
    const joined = typeof merge === 'string' ? merge : merge.join(' ');
    if (!/^[^ ]+ [^ ]+$/.test(joined)) throw cannotConvert(`the merge "${joined}" is not two tokens without spaces`);
    return joined;
  });
}
