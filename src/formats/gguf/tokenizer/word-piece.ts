import { z } from 'zod';
import { type TokenizerJson, cannotConvert } from './files.js';
import { type Vocabulary, listedTokens } from './vocabulary.js';

const normalizerSchema = z.tuple([
  z.object({
    type: z.literal('BertNormalizer'),
    lowercase: z.boolean(),
    strip_accents: z.boolean().nullish(),
    handle_chinese_chars: z.boolean(),
  }),
]);
const CONTINUES = '##';

export function isWordPiece({ pre_tokenizer: [step, ...more] }: TokenizerJson): boolean {
  return step?.type === 'BertPreTokenizer' && more.length === 0;
}

/** BERT marks the pieces that continue a word, and llama.cpp those that start one. */
export function readWordPiece({ normalizer, model }: TokenizerJson): Vocabulary {
  const [settings] = normalizerSchema.safeParse(normalizer).data ?? [];
  if (!settings || model.continuing_subword_prefix !== CONTINUES)
    throw cannotConvert('it does not normalize or mark words as BERT does');
  const marked = (text: string): string =>
    text.startsWith(CONTINUES) && text !== CONTINUES ? text.slice(CONTINUES.length) : `▁${text}`;
  return {
    kind: 'bert',
    tokens: listedTokens(model.vocab).map((token) => ({ ...token, text: marked(token.text) })),
    metadata: {
      'tokenizer.ggml.pre': 'default',
      'tokenizer.ggml.normalizer.lowercase': settings.lowercase,
      'tokenizer.ggml.normalizer.strip_accents': settings.strip_accents ?? settings.lowercase,
    },
    warnings: settings.handle_chinese_chars
      ? []
      : ['llama.cpp takes each Chinese character for a word, which this tokenizer does not.'],
  };
}
