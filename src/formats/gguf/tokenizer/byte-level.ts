import { z } from 'zod';
import { DIGIT, GPT2, LLAMA3, QWEN2, TEKKEN } from '../../../model/tokenizer/split-patterns.js';
import { cannotConvert, type TokenizerStep, type TokenizerJson } from './files.js';
import { mergesOf, tokensOf, type Vocabulary } from './vocabulary.js';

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
  behavior: z.string(),
  invert: z.boolean().default(false),
});

export function isByteLevel(json: TokenizerJson): boolean {
  return json.pre_tokenizer.at(-1)?.type === 'ByteLevel';
}

/** llama.cpp's name for the way in which a byte-level tokenizer splits text. */
export function preTokenizerOf(json: TokenizerJson): string {
  // llama.cpp normalizes nothing. NFC, which every Qwen has, leaves text as keyboards type it unchanged.
  const normalizer = json.normalizer.find(({ type }) => type !== 'NFC');
  if (normalizer) throw cannotConvert(`llama.cpp has no ${normalizer.type} normalizer`);
  const patterns = JSON.stringify(json.pre_tokenizer.flatMap(patternsOf));
  const known = PRE_TOKENIZERS.find(
    (it) => JSON.stringify(it.patterns) === patterns && it.ignoreMerges === json.model.ignore_merges,
  );
  if (!known) throw cannotConvert('it does not split text as GPT-2, SmolLM, Llama 3, Qwen2 or Tekken does');
  return known.name;
}

export function readByteLevel(json: TokenizerJson): Vocabulary {
  const [tokens, name, merges] = [tokensOf(json), preTokenizerOf(json), mergesOf(json)];
  if (merges.length === 0) throw cannotConvert('it has no merges');
  return {
    kind: 'gpt2',
    tokens,
    metadata: { 'tokenizer.ggml.pre': name, 'tokenizer.ggml.merges': merges },
    warnings: [],
  };
}

function patternsOf(step: TokenizerStep): string[] {
  if (step.type === 'ByteLevel' && step.add_prefix_space === false) return step.use_regex === false ? [] : [GPT2];
  if (step.type === 'Digits' && step.individual_digits === true) return [DIGIT];
  const split = splitSchema.safeParse(step);
  if (!split.success || !keepsAllText(split.data)) {
    throw cannotConvert(`llama.cpp has no match for the settings of its ${step.type} pre-tokenizer`);
  }
  return [split.data.pattern.Regex.replaceAll('\r', '\\r').replaceAll('\n', '\\n')];
}

/** Phi-4 removes what its pattern does not match. That is nothing, for every known pattern but the one for digits. */
function keepsAllText({ behavior, invert, pattern }: z.infer<typeof splitSchema>): boolean {
  return behavior === 'Isolated' || (behavior === 'Removed' && invert && pattern.Regex !== DIGIT);
}
