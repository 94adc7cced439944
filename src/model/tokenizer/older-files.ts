// Each reader gives nothing if the source lacks its files.
import { z } from 'zod';
import { decodeText } from '../../support/text.js';
import { LIMITS } from '../limits.js';
import { type Snapshot, readWhole } from '../source.js';
import { type Bpe, type Merge, cannotRebuild, mergesFor } from './bpe.js';
import { TOKEN_TYPE, readSentencePieceModel } from './sentencepiece-model.js';
import { type TokenizerSettings, readJson } from './settings.js';
import { QWEN2, QWEN3_5 } from './split-patterns.js';

export interface OlderSource {
  snapshot: Snapshot;
  settings: TokenizerSettings;
  modelType: string;
}

const END_OF_TEXT = '<|endoftext|>';
const NFC = { type: 'NFC' };

export async function fromSentencePiece({ snapshot, settings }: OlderSource): Promise<Bpe | undefined> {
  const bytes = await readWhole(snapshot, 'tokenizer.model', LIMITS.tokenizerBytes);
  if (!bytes) return undefined;
  const { tokens, addsPrefix } = readSentencePieceModel(bytes, cannotRebuild);
  const vocab = new Map(tokens.map(({ text, id }) => [text, id]));
  const ofType = (...types: number[]): typeof tokens => tokens.filter(({ type }) => types.includes(type));
  const ranked = ofType(TOKEN_TYPE.normal).sort((a, b) => b.score - a.score);
  const whole = ofType(TOKEN_TYPE.unknown, TOKEN_TYPE.control, TOKEN_TYPE.userDefined);
  const firstOf = (...texts: string[]): string | undefined => texts.find((text) => vocab.has(text));
  const unknown = ofType(TOKEN_TYPE.unknown)[0]?.text;

  const prefixed = addsPrefix && settings.add_prefix_space !== false;
  const scheme = settings.legacy ? 'always' : 'first';
  const decoders = [
    { type: 'Replace', pattern: { String: '▁' }, content: ' ' },
    { type: 'ByteFallback' },
    { type: 'Fuse' },
    ...(prefixed ? [{ type: 'Strip', content: ' ', start: 1, stop: 0 }] : []),
  ];
  return {
    vocab,
    merges: await mergesFor(ranked.map(({ text }) => text)),
    whole: new Map(whole.map(({ text, type }) => [text, type !== TOKEN_TYPE.userDefined])),
    defaults: { bos_token: firstOf('<bos>', '<s>'), eos_token: firstOf('<eos>', '</s>'), add_bos_token: true },
    steps: {
      normalizer: prefixed ? null : { type: 'Replace', pattern: { String: ' ' }, content: '▁' },
      pre_tokenizer: prefixed ? { type: 'Metaspace', replacement: '▁', prepend_scheme: scheme, split: false } : null,
      decoder: { type: 'Sequence', decoders },
    },
    options: { unk_token: unknown, fuse_unk: true, byte_fallback: true },
  };
}

export async function fromVocabAndMerges(source: OlderSource): Promise<Bpe | undefined> {
  const { snapshot } = source;
  const lines = await readWhole(snapshot, 'merges.txt', LIMITS.tokenizerBytes);
  // A record's schema would lose a token named `__proto__`.
  const entries = z.preprocess((it) => Object.entries(it ?? {}), z.array(z.tuple([z.string(), z.int().nonnegative()])));
  const listed = lines && (await readJson(snapshot, 'vocab.json', entries));
  if (!listed) return undefined;
  const vocab = new Map(listed);
  const merges = decodeText(lines)
    .split(/\r?\n/)
    .filter((line) => line !== '' && !line.startsWith('#version'))
    .map((line): Merge => {
      const [left = '', right = '', ...more] = line.split(' ');
      if (more.length === 0 && [left, right, left + right].every((it) => vocab.has(it))) return [left, right];
      throw cannotRebuild(`the merge "${line}" does not fit vocab.json`);
    });
  return { vocab, merges, whole: new Map(), ...conventionsOf(source), options: {} };
}

/** These two files do not say how text is split. The tokenizer's class does, and for Qwen the model's type overrules it. */
function conventionsOf({ settings, modelType }: OlderSource): Pick<Bpe, 'steps' | 'defaults'> {
  const name = settings.tokenizer_class ?? modelType;
  const addsPrefix = settings.add_prefix_space ?? false;
  const defaults = { eos_token: END_OF_TEXT, unk_token: END_OF_TEXT };
  if (modelType.startsWith('qwen3_5') || name.startsWith('Qwen3_5'))
    return { defaults, steps: { ...byteLevelSteps(QWEN3_5, addsPrefix), normalizer: NFC } };
  if (modelType === 'qwen2' || /^qwen[23]/i.test(name))
    return { defaults, steps: { ...byteLevelSteps(QWEN2, addsPrefix), normalizer: NFC } };
  if (/^(gpt2|gpt_bigcode|starcoder2|CodeGen)(Tokenizer(Fast)?)?$/i.test(name))
    return { defaults: { ...defaults, bos_token: END_OF_TEXT }, steps: byteLevelSteps(undefined, addsPrefix) };
  throw cannotRebuild(`vocab.json does not say how ${name || 'this model'} splits text`);
}

const MAX_SPECIAL_TOKENS = 100_000;

const tekkenSchema = z.object({
  config: z.object({
    pattern: z.string(),
    default_vocab_size: z.int().positive().nullish(),
    default_num_special_tokens: z.int().nonnegative().max(MAX_SPECIAL_TOKENS).nullish(),
  }),
  vocab: z.array(z.object({ token_bytes: z.string() })),
  special_tokens: z.array(z.object({ rank: z.int(), token_str: z.string().min(1) })),
});

export async function fromTekken({ snapshot }: OlderSource): Promise<Bpe | undefined> {
  const tekken = await readJson(snapshot, 'tekken.json', tekkenSchema);
  if (!tekken) return undefined;
  const { pattern, default_vocab_size: size, default_num_special_tokens: reserved } = tekken.config;
  const named = new Map(tekken.special_tokens.map(({ rank, token_str: text }) => [rank, text]));
  const special = Array.from({ length: reserved ?? named.size }, (_, id) => named.get(id) ?? `<SPECIAL_${id}>`);
  const alphabet = byteAlphabet();
  const ranked = tekken.vocab
    .slice(0, (size ?? Infinity) - special.length)
    .map(({ token_bytes: bytes }) => Array.from(Buffer.from(bytes, 'base64'), (byte) => alphabet[byte]).join(''));
  return {
    vocab: new Map([...special, ...ranked].map((text, id) => [text, id])),
    merges: await mergesFor(ranked),
    whole: new Map(special.map((text) => [text, true])),
    defaults: { bos_token: '<s>', eos_token: '</s>', add_bos_token: true },
    steps: byteLevelSteps(pattern, false),
    options: { ignore_merges: true },
  };
}

/** Without a pattern, text is split as GPT-2 does. */
function byteLevelSteps(pattern: string | undefined, addsPrefix: boolean): Bpe['steps'] {
  const bytes = { type: 'ByteLevel', add_prefix_space: addsPrefix, trim_offsets: false, use_regex: !pattern };
  const split = { type: 'Split', pattern: { Regex: pattern }, behavior: 'Isolated', invert: false };
  const pre_tokenizer = pattern ? { type: 'Sequence', pretokenizers: [split, bytes] } : bytes;
  return { normalizer: null, pre_tokenizer, decoder: bytes };
}

/** A printable byte stands for itself, and the others take the characters from U+0100 on. */
function byteAlphabet(): string[] {
  let next = 0x100;
  return Array.from({ length: 256 }, (_, byte) => {
    const isPrintable = (byte > 0x20 && byte < 0x7f) || (byte > 0xa0 && byte !== 0xad);
    return String.fromCharCode(isPrintable ? byte : next++);
  });
}
