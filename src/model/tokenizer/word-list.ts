import { z } from 'zod';
import { decodeText } from '../../support/text.js';
import { LIMITS } from '../limits.js';
import { type Snapshot, readWhole } from '../source.js';
import { cannotRebuild } from './bpe.js';
import { addedTokenSchema, readJson } from './settings.js';

const settingsSchema = z.object({
  do_lower_case: z.boolean().default(true),
  strip_accents: z.boolean().nullish(),
  tokenize_chinese_chars: z.boolean().default(true),
});
const [FIRST, LAST, UNKNOWN] = ['[CLS]', '[SEP]', '[UNK]'];
const SPECIAL = [FIRST, LAST, UNKNOWN, '[PAD]', '[MASK]'];

/** The `tokenizer.json` of a BERT that has only `vocab.txt`, which lists its tokens line by line. */
export async function fromWordList(snapshot: Snapshot): Promise<object | undefined> {
  const bytes = await readWhole(snapshot, 'vocab.txt', LIMITS.tokenizerBytes);
  if (!bytes) return undefined;
  const vocab = new Map(
    decodeText(bytes)
      .replace(/\r?\n$/, '')
      .split(/\r?\n/)
      .map((text, id) => [text, id]),
  );
  if (![FIRST, LAST, UNKNOWN].every((it) => vocab.has(it)))
    throw cannotRebuild("vocab.txt lacks BERT's special tokens");
  const settings = (await readJson(snapshot, 'tokenizer_config.json', settingsSchema)) ?? settingsSchema.parse({});
  const special = SPECIAL.filter((it) => vocab.has(it));
  return {
    version: '1.0',
    added_tokens: special.map((content) => ({
      id: vocab.get(content),
      ...addedTokenSchema.parse({ content, special: true }),
    })),
    normalizer: {
      type: 'BertNormalizer',
      clean_text: true,
      handle_chinese_chars: settings.tokenize_chinese_chars,
      strip_accents: settings.strip_accents ?? null,
      lowercase: settings.do_lower_case,
    },
    pre_tokenizer: { type: 'BertPreTokenizer' },
    post_processor: { type: 'BertProcessing', cls: [FIRST, vocab.get(FIRST)], sep: [LAST, vocab.get(LAST)] },
    decoder: { type: 'WordPiece', prefix: '##', cleanup: true },
    model: {
      type: 'WordPiece',
      unk_token: UNKNOWN,
      continuing_subword_prefix: '##',
      max_input_chars_per_word: 100,
      vocab: Object.fromEntries(vocab),
    },
  };
}
