import { z } from 'zod';
import { cannotConvert, type TokenizerStep, type TokenizerJson } from './files.js';
import { mergesOf, tokensOf, type Vocabulary } from './vocabulary.js';

const CONTRACTIONS = `(?i:'s|'t|'re|'ve|'m|'ll|'d)`;
const LEAD = String.raw`[^\r\n\p{L}\p{N}]?`;
const SPACES = String.raw`\s*[\r\n]+|\s+(?!\S)|\s+`;
const UPPER = String.raw`[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]`;
const LOWER = String.raw`[\p{Ll}\p{Lm}\p{Lo}\p{M}]`;

const GPT2 = String.raw`'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+`;
const DIGIT = String.raw`\p{N}`;
const LLAMA3 = String.raw`${CONTRACTIONS}|${LEAD}\p{L}+|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n]*|${SPACES}`;
const QWEN2 = String.raw`${CONTRACTIONS}|${LEAD}\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*|${SPACES}`;
const TEKKEN = String.raw`${LEAD}${UPPER}*${LOWER}+|${LEAD}${UPPER}+${LOWER}*|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n/]*|${SPACES}`;

/** A GGUF holds only a name, for which llama.cpp has the patterns and `ignore_merges` built in. */
const PRE_TOKENIZERS = [
  { name: 'gpt-2', patterns: [GPT2], ignoreMerges: false },
  { name: 'smollm', patterns: [DIGIT, GPT2], ignoreMerges: false },
  { name: 'llama-bpe', patterns: [LLAMA3], ignoreMerges: true },
  { name: 'smaug-bpe', patterns: [LLAMA3], ignoreMerges: false },
  { name: 'qwen2', patterns: [QWEN2], ignoreMerges: false },
  { name: 'tekken', patterns: [TEKKEN], ignoreMerges: true },
] as const;

const splitSchema = z.object({
  type: z.literal('Split'),
  pattern: z.object({ Regex: z.string() }),
  behavior: z.literal('Isolated'),
  invert: z.literal(false).optional(),
});

export function isByteLevel(json: TokenizerJson): boolean {
  return json.pre_tokenizer.at(-1)?.type === 'ByteLevel';
}

export function readByteLevel(json: TokenizerJson): Vocabulary {
  const tokens = tokensOf(json);
  // llama.cpp normalizes nothing. NFC, which every Qwen has, leaves text as keyboards type it unchanged.
  const normalizer = json.normalizer.find(({ type }) => type !== 'NFC');
  if (normalizer) throw cannotConvert(`llama.cpp has no ${normalizer.type} normalizer`);
  const patterns = JSON.stringify(json.pre_tokenizer.flatMap(patternsOf));
  const known = PRE_TOKENIZERS.find(
    (it) => JSON.stringify(it.patterns) === patterns && it.ignoreMerges === json.model.ignore_merges,
  );
  if (!known) throw cannotConvert('it does not split text as GPT-2, SmolLM, Llama 3, Qwen2 or Tekken does');
  const merges = mergesOf(json);
  if (merges.length === 0) throw cannotConvert('it has no merges');
  return {
    kind: 'gpt2',
    tokens,
    metadata: { 'tokenizer.ggml.pre': known.name, 'tokenizer.ggml.merges': merges },
    warnings: [],
  };
}

function patternsOf(step: TokenizerStep): string[] {
  if (step.type === 'ByteLevel' && step.add_prefix_space === false) return step.use_regex === false ? [] : [GPT2];
  if (step.type === 'Digits' && step.individual_digits === true) return [DIGIT];
  const split = splitSchema.safeParse(step);
  if (!split.success) throw cannotConvert(`llama.cpp has no match for the settings of its ${step.type} pre-tokenizer`);
  return [split.data.pattern.Regex.replaceAll('\r', '\\r').replaceAll('\n', '\\n')];
}
