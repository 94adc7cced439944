import { z } from 'zod';
import { parseOrRefuse } from '../../../model/json.js';
import type { Metadata } from '../convert/header.js';
import { type TokenizerConfig, type TokenizerJson, cannotConvert, tokenIdSchema } from './files.js';

/** Each role's name in `transformers`, and in GGUF (whose misspelling is part of the format). */
const ROLES = [
  ['bos', 'bos'],
  ['eos', 'eos'],
  ['unk', 'unknown'],
  ['sep', 'seperator'],
  ['pad', 'padding'],
  ['mask', 'mask'],
] as const;

const partsSchema = z.array(z.object({ SpecialToken: z.object({ id: z.string() }).optional() }));
const templateSchema = z.object({ single: partsSchema, pair: partsSchema.default([]) });
const namedAndId = z.tuple([z.string(), z.int()]);
const encoderSchema = z.object({
  type: z.enum(['BertProcessing', 'RobertaProcessing']),
  cls: namedAndId,
  sep: namedAndId,
});

interface Surrounding {
  first?: string;
  last?: string;
  /** Whether the last stands twice between two texts. */
  doublesLast?: boolean;
}

/** Which tokens have a role, and which are put around every text. */
export function specialTokenMetadata(
  texts: readonly string[],
  json: TokenizerJson | undefined,
  config: TokenizerConfig,
  modelSettings: Record<string, unknown>,
  embeds: boolean,
): Metadata {
  const { first, last, doublesLast } = surroundingTokens(json);
  // Llama's tokenizer class takes BOS and EOS from these two settings. Other classes follow tokenizer.json.
  const flags = !json || /Llama/.test(config.tokenizer_class ?? '') ? config : undefined;
  const addsBos = flags?.add_bos_token ?? (!json || first !== undefined);
  const addsEos = flags?.add_eos_token ?? last !== undefined;
  // A model that never has to stop can give the role of EOS to the token that ends its texts.
  const ending = embeds && last !== undefined && { eos_token: last, sep_token: last };
  const unknown = config.unk_token ?? (embeds ? texts.find((it) => /^(\[UNK]|<unk>)$/.test(it)) : undefined);
  const names = { ...config, bos_token: first ?? config.bos_token, unk_token: unknown, ...ending };

  const metadata: Metadata = { 'tokenizer.ggml.add_bos_token': addsBos, 'tokenizer.ggml.add_eos_token': addsEos };
  if (ending) metadata['tokenizer.ggml.add_sep_token'] = doublesLast;
  for (const [role, key] of ROLES) {
    const named = texts.indexOf(names[`${role}_token`] ?? '');
    const id = named >= 0 ? named : tokenIdSchema.safeParse([modelSettings[`${role}_token_id`]].flat()[0]).data;
    if (id !== undefined && id < texts.length) metadata[`tokenizer.ggml.${key}_token_id`] = id;
  }
  // Left unset, llama.cpp would take an arbitrary token for these.
  const eos = metadata['tokenizer.ggml.eos_token_id'];
  if (typeof eos !== 'number') throw cannotConvert('it names no end-of-text token');
  if (addsBos && !('tokenizer.ggml.bos_token_id' in metadata)) throw cannotConvert('it names no start-of-text token');
  if (addsEos && last !== undefined && last !== texts[eos]) throw cannotConvert(`it ends every text with ${last}`);
  return metadata;
}

export function surroundingTokens(json: TokenizerJson | undefined): Surrounding {
  const [step, ...more] = json?.post_processor.filter(({ type }) => type !== 'ByteLevel') ?? [];
  if (!step) return {};
  const encoder = encoderSchema.safeParse(step).data;
  if (encoder)
    return { first: encoder.cls[0], last: encoder.sep[0], doublesLast: encoder.type === 'RobertaProcessing' };
  if (step.type !== 'TemplateProcessing' || more.length > 0) throw cannotConvert('llama.cpp lacks its post-processor');
  const { single, pair } = parseOrRefuse(templateSchema, step, 'tokenizer.json', 'unsupported_tokenizer');
  const parts = single.map((part) => part.SpecialToken?.id);
  const text = parts.indexOf(undefined);
  if (text < 0 || text > 1 || parts.length - text > 2) throw cannotConvert('it puts several tokens around every text');
  const last = parts[text + 1];
  return { first: parts[text - 1], last, doublesLast: last !== undefined && pair[text + 2]?.SpecialToken?.id === last };
}
