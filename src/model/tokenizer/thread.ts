// Parsing a whole vocabulary would block the event loop for a second.
import { z } from 'zod';
import { digest } from '../../support/digest.js';
import { serve } from '../../support/thread.js';
import { addedTokensIn } from '../aspects.js';
import { parseModelJson } from '../json.js';

const tokenizerSchema = z.object({
  added_tokens: z.array(z.object({ id: z.int(), content: z.string() })).default([]),
  model: z.object({
    vocab: z.custom<object>((vocab) => typeof vocab === 'object' && vocab !== null),
    merges: z.array(z.union([z.string(), z.array(z.string()).transform((pair) => pair.join(' '))])).default([]),
  }),
});

type Files = Partial<Record<'tokenizer.json' | 'tokenizer_config.json' | 'added_tokens.json', Uint8Array>>;

const FUNCTIONS = {
  /** Stands for each id's text and the merges, however the files are laid out. Nothing if they cannot be read. */
  vocabularyDigest(files: Files): string | undefined {
    const found = vocabularyIn(files);
    return found && digest([found.texts, found.merges]);
  },
  /** One more than the highest id. */
  tokenCount: (files: Files): number => (vocabularyIn(files)?.texts.at(-1)?.[0] ?? Infinity) + 1,
};

function vocabularyIn(files: Files): { texts: [id: number, text: unknown][]; merges: string[] } | undefined {
  const read = (name: keyof Files): unknown => files[name] && parseModelJson(files[name], name);
  const json = tokenizerSchema.safeParse(read('tokenizer.json')).data;
  if (!json) return undefined;
  const { vocab, merges } = json.model;
  const oldest = z.record(z.string(), z.int()).safeParse(read('added_tokens.json')).data ?? {};
  const listed = addedTokensIn(z.looseObject({}).safeParse(read('tokenizer_config.json')).data ?? {});
  // A unigram vocabulary is a list of pieces with their scores.
  const pieces = Array.isArray(vocab) ? vocab.map((it: unknown, id) => [[it].flat()[0], id]) : Object.entries(vocab);
  const texts = new Map<number, unknown>([
    ...[...pieces, ...Object.entries(oldest)].map(([text, id]) => [Number(id), text] as const),
    ...json.added_tokens.map(({ id, content }) => [id, content] as const),
    ...Object.entries(listed).map(([id, text]) => [Number(id), text] as const),
  ]);
  return { texts: [...texts].sort(([a], [b]) => a - b), merges };
}

export type TokenizerFunctions = typeof FUNCTIONS;
serve(FUNCTIONS);
