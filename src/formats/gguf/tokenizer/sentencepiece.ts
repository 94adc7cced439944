import { isDeepStrictEqual } from 'node:util';
import { cannotConvert, type TokenizerConfig, type TokenizerJson } from './files.js';
import { TOKEN_TYPE, readSentencePieceModel } from '../../../model/tokenizer/sentencepiece-model.js';
import { mergesOf, tokensOf, type Token, type Vocabulary } from './vocabulary.js';

/** Which stretches of text get a space put before them: all, only the first, or none. */
type Prefix = 'always' | 'first' | 'never';

const BYTE_TOKEN = /^<0x[0-9A-F]{2}>$/;
const PREPEND = { type: 'Prepend', prepend: '▁' };
const REPLACE = { type: 'Replace', pattern: { String: ' ' }, content: '▁' };

export function readSentencePiece(
  json: TokenizerJson | undefined,
  modelFile: Uint8Array | undefined,
  config: TokenizerConfig,
): Vocabulary {
  const { tokens, prefix } = json ? fromJson(json, modelFile) : fromModel(modelFile, config);
  if (tokens.filter(({ type }) => type === TOKEN_TYPE.byte).length !== 256) {
    throw cannotConvert('it lacks a token for each byte to fall back on');
  }
  const addsPrefix = prefix !== 'never' && config.add_prefix_space !== false;
  return {
    kind: 'llama',
    tokens,
    metadata: { 'tokenizer.ggml.pre': 'default', 'tokenizer.ggml.add_space_prefix': addsPrefix },
    warnings:
      addsPrefix && prefix === 'first'
        ? ['llama.cpp puts a space after each special token, where this tokenizer puts one only at the start.']
        : [],
  };
}

function fromModel(modelFile: Uint8Array | undefined, config: TokenizerConfig): { tokens: Token[]; prefix: Prefix } {
  if (!modelFile) throw cannotConvert('there is neither a tokenizer.json nor a tokenizer.model');
  const { tokens, addsPrefix } = readSentencePieceModel(modelFile, cannotConvert);
  return { tokens, prefix: !addsPrefix ? 'never' : config.legacy === false ? 'first' : 'always' };
}

function fromJson(json: TokenizerJson, modelFile: Uint8Array | undefined): { tokens: Token[]; prefix: Prefix } {
  const listed = tokensOf(json);
  if (!json.model.byte_fallback || json.model.ignore_merges)
    throw cannotConvert('it is neither byte-level nor SentencePiece');
  const prefix = prefixOf(json);
  const added = new Set(json.added_tokens.map(({ id }) => id));
  // tokenizer.model has the true scores, unless the vocabulary has changed since it was written.
  const original = modelFile && readSentencePieceModel(modelFile, cannotConvert).tokens;
  const current =
    original &&
    original.length <= listed.length &&
    listed.every(({ id, text }) => added.has(id) || original[id]?.text === text);
  return { tokens: current ? original : scoreByMerges(listed, mergesOf(json), added), prefix };
}

function prefixOf({ normalizer, pre_tokenizer: [step, ...more] }: TokenizerJson): Prefix {
  if (!step && isDeepStrictEqual(normalizer, [PREPEND, REPLACE])) return 'always';
  // Gemma splits at spaces, of which its normalizer has left none.
  const isWhole = !step || (step.type === 'Split' && isDeepStrictEqual(step.pattern, { String: ' ' }) && !more[0]);
  if (isWhole && isDeepStrictEqual(normalizer, [REPLACE])) return 'never';
  if (step?.type === 'Metaspace' && step.replacement === '▁' && step.split === false) {
    const scheme = step.prepend_scheme;
    const known = scheme === 'always' || scheme === 'first' || scheme === 'never';
    if (known && normalizer.length + more.length === 0) return scheme;
  }
  throw cannotConvert('it normalizes or splits text in a way that llama.cpp does not');
}

/**
 * llama.cpp joins any two neighbours that spell a token, best score first. A list of merges does the same only if
 * it has every way to spell each token, side by side; the token's place in the list then serves as its score.
 */
function scoreByMerges(tokens: Token[], merges: string[], added: ReadonlySet<number>): Token[] {
  const ranks = new Map<string, number>();
  let previous = '';
  for (const [rank, merge] of merges.entries()) {
    const text = merge.replace(' ', '');
    if (!ranks.has(text)) ranks.set(text, rank);
    // SentencePiece scores all runs of spaces alike, so their merges come mixed and share one rank.
    else if (text !== previous && !isSpaces(text)) throw cannotConvert(`its merges give ${text} more than one rank`);
    previous = text;
  }
  const spacesRank = merges.findIndex((merge) => isSpaces(merge.replace(' ', '')));
  const ordinary = tokens.filter(({ id, text }) => !added.has(id) && !BYTE_TOKEN.test(text));
  const [texts, listed] = [new Set(ordinary.map(({ text }) => text)), new Set(merges)];
  for (const text of texts) {
    for (let cut = 1; cut < text.length; cut++) {
      const [left, right] = [text.slice(0, cut), text.slice(cut)];
      if (texts.has(left) && texts.has(right) && !listed.has(`${left} ${right}`)) {
        throw cannotConvert(`llama.cpp would join ${left} and ${right}, which its merges do not`);
      }
    }
  }
  return tokens.map((token) => ({
    ...token,
    type: BYTE_TOKEN.test(token.text) ? TOKEN_TYPE.byte : token.type,
    score: -(isSpaces(token.text) ? spacesRank : (ranks.get(token.text) ?? merges.length)),
  }));
}

/** Gemma's vocabulary has runs of tabs and of line breaks too. */
function isSpaces(text: string): boolean {
  return /^([▁\n\t])\1+$/.test(text);
}
