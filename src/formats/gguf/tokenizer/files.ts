import { z } from 'zod';
import { templateFilesOf } from '../../../model/chat-template.js';
import { parseModelJson, parseOrRefuse } from '../../../model/json.js';
import { LIMITS } from '../../../model/limits.js';
import { type Snapshot, readWhole } from '../../../model/source.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';

const FILE_NAMES = [
  'tokenizer.json',
  'tokenizer.model',
  'tokenizer_config.json',
  'special_tokens_map.json',
  'added_tokens.json',
  'generation_config.json',
] as const;
type FileName = (typeof FILE_NAMES)[number];
/** By their paths, with those of the chat templates. */
export type TokenizerFiles = Partial<Record<string, Uint8Array>>;

export async function readTokenizerFiles(snapshot: Snapshot): Promise<TokenizerFiles> {
  const read = [...new Set([...FILE_NAMES, ...templateFilesOf(snapshot)])].map(
    async (name) => [name, await readWhole(snapshot, name, LIMITS.tokenizerBytes)] as const,
  );
  return Object.fromEntries(await Promise.all(read));
}

export function parseFile<T>(files: TokenizerFiles, name: FileName, schema: z.ZodType<T>): T | undefined {
  const bytes = files[name];
  return bytes && parseOrRefuse(schema, parseModelJson(bytes, name), name, 'unsupported_tokenizer');
}

export function cannotConvert(why: string): Refusal {
  const message = `This tokenizer cannot be converted to GGUF exactly: ${truncate(why, 200)}.`;
  return new Refusal('unsupported_tokenizer', message);
}

export const tokenIdSchema = z.int().nonnegative();

const addedTokenSchema = z.object({
  content: z.string().min(1),
  special: z.boolean().optional(),
  lstrip: z.boolean().optional(),
  rstrip: z.boolean().optional(),
  single_word: z.boolean().optional(),
});
export type AddedToken = z.infer<typeof addedTokenSchema> & { id: number };

/** A normalizer, pre-tokenizer or post-processor. */
const stepSchema = z.looseObject({ type: z.string() });
export type TokenizerStep = z.infer<typeof stepSchema>;

/** One step, none, or a `Sequence` of them under `key`, as a flat list. */
function stepsSchema(key: string): z.ZodType<TokenizerStep[]> {
  const flatten = (step: unknown): unknown[] => {
    const inner = z.looseObject({ type: z.literal('Sequence') }).safeParse(step).data?.[key];
    return Array.isArray(inner) ? inner.flatMap(flatten) : [step];
  };
  return z.preprocess((step) => (step ? flatten(step) : []), z.array(stepSchema)).default([]);
}

export const tokenizerJsonSchema = z.object({
  added_tokens: z.array(addedTokenSchema.extend({ id: tokenIdSchema })).default([]),
  normalizer: stepsSchema('normalizers'),
  pre_tokenizer: stepsSchema('pretokenizers'),
  post_processor: stepsSchema('processors'),
  model: z.object({
    type: z.string().default('BPE'),
    // `tokensOf` checks this. A schema would copy it, and lose a token named `__proto__`.
    vocab: z.custom<object>((vocab) => typeof vocab === 'object' && vocab !== null),
    merges: z.array(z.union([z.tuple([z.string(), z.string()]), z.string()])).default([]),
    byte_fallback: z.boolean().default(false),
    ignore_merges: z.boolean().default(false),
    continuing_subword_prefix: z.string().nullish(),
    end_of_word_suffix: z.string().nullish(),
  }),
});
export type TokenizerJson = z.infer<typeof tokenizerJsonSchema>;

const namedToken = z.union([z.string(), z.object({ content: z.string() }).transform((it) => it.content)]).nullish();

export const namedTokensSchema = z.object({
  bos_token: namedToken,
  eos_token: namedToken,
  unk_token: namedToken,
  sep_token: namedToken,
  pad_token: namedToken,
  mask_token: namedToken,
});

export const tokenizerConfigSchema = z.object({
  ...namedTokensSchema.shape,
  tokenizer_class: z.string().nullish(),
  add_bos_token: z.boolean().nullish(),
  add_eos_token: z.boolean().nullish(),
  add_prefix_space: z.boolean().nullish(),
  legacy: z.boolean().nullish(),
  added_tokens_decoder: z.record(z.string().regex(/^\d+$/), addedTokenSchema).default({}),
});
export type TokenizerConfig = z.infer<typeof tokenizerConfigSchema>;
