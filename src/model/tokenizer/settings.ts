import { z } from 'zod';
import { parseModelJson } from '../json.js';
import { LIMITS } from '../limits.js';
import { type Snapshot, readWhole } from '../source.js';
import { cannotRebuild } from './bpe.js';

const name = z.union([z.string(), z.object({ content: z.string() }).transform((it) => it.content)]);
const flag = z.boolean().default(false);

export const addedTokenSchema = z.object({
  content: z.string().min(1),
  single_word: flag,
  lstrip: flag,
  rstrip: flag,
  normalized: flag,
  special: flag,
});

const settingsSchema = z.object({
  tokenizer_class: z.string().nullish(),
  bos_token: name.nullish(),
  eos_token: name.nullish(),
  unk_token: name.nullish(),
  pad_token: name.nullish(),
  additional_special_tokens: z.array(name).nullish(),
  extra_special_tokens: z
    .union([z.array(name), z.record(z.string(), name).transform((it) => Object.values(it))])
    .nullish(),
  add_bos_token: z.boolean().nullish(),
  add_eos_token: z.boolean().nullish(),
  add_prefix_space: z.boolean().nullish(),
  legacy: z.boolean().nullish(),
  added_tokens_decoder: z.record(z.string().regex(/^\d+$/), addedTokenSchema).optional(),
});
export type TokenizerSettings = z.infer<typeof settingsSchema>;

/** Reads `tokenizer_config.json`, and the two files that it replaced. */
export async function readTokenizerSettings(snapshot: Snapshot): Promise<TokenizerSettings> {
  const settings = await readJson(snapshot, 'tokenizer_config.json', settingsSchema);
  if (settings?.added_tokens_decoder) return settings;
  const added =
    (await readJson(snapshot, 'added_tokens.json', z.record(z.string().min(1), z.int().nonnegative()))) ?? {};
  return {
    ...settings,
    ...(await readJson(snapshot, 'special_tokens_map.json', settingsSchema)),
    added_tokens_decoder: Object.fromEntries(
      Object.entries(added).map(([content, id]) => [id, addedTokenSchema.parse({ content })]),
    ),
  };
}

export async function readJson<T>(snapshot: Snapshot, path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  const bytes = await readWhole(snapshot, path, LIMITS.tokenizerBytes);
  if (!bytes) return undefined;
  const parsed = schema.safeParse(parseModelJson(bytes, path));
  if (parsed.success) return parsed.data;
  throw cannotRebuild(
    `${path} has a missing or unusable value at ${parsed.error.issues[0]?.path.join('.') || 'its top level'}`,
  );
}
