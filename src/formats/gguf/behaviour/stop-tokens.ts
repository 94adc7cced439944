import { chatTemplatesIn } from '../../../model/chat-template.js';
import type { ModelConfig } from '../../../model/config.js';
import { truncate } from '../../../support/format.js';
import type { Metadata } from '../convert/header.js';
import { type AddedToken, type TokenizerFiles, tokenIdSchema } from '../tokenizer/files.js';
import { generationConfigOf } from './generation-config.js';

/** A GGUF has no list of stop tokens. Besides EOS, llama.cpp stops at the tokens that have these roles. */
export const STOP_KEYS = ['eot', 'eom', 'fim_pad', 'fim_sep', 'fim_rep'].map((it) => `tokenizer.ggml.${it}_token_id`);

/** llama.cpp stops at these wherever a vocabulary has them, so they need no key. */
const KNOWN_BY_NAME = new Set([
  '<|eot_id|>',
  '<|eom_id|>',
  '<|im_end|>',
  '<|end|>',
  '<|return|>',
  '<|call|>',
  '<|endoftext|>',
  '<|end_of_text|>',
  '<end_of_turn>',
  '</s>',
]);

const NAMES_END_OF_TURN = /end[\W_]?(of[\W_]?)?turn|(turn|im|role|assistant)[\W_]?end(?![a-z])|(?<![a-z])eot(?![a-z])/i;

/** The ids that should end a reply, and that llama.cpp would not know by their text. The surest come first. */
export function stopTokensOf(files: TokenizerFiles, config: ModelConfig, added: AddedToken[]): number[] {
  const texts = new Map(added.map(({ id, content }) => [id, content]));
  // The template is untrusted code, so its text is searched instead of being run.
  const template = Object.values(chatTemplatesIn(files)).join('\n');
  const generation = generationConfigOf(files);
  // transformers marks a generation config that it only copied from config.json.
  const isCopied = generation._from_model_config === true;
  const ids = [
    ...idsIn(generation.eos_token_id).filter((id) => !isCopied || texts.has(id)),
    // A config often keeps its class's default id, which in another vocabulary is ordinary text.
    ...[config.raw.eos_token_id, config.text.eos_token_id].flatMap(idsIn).filter((id) => texts.has(id)),
    ...[...texts].filter(([, text]) => NAMES_END_OF_TURN.test(text) && template.includes(text)).map(([id]) => id),
  ];
  const size = config.vocabSize ?? Infinity;
  return [...new Set(ids)].filter((id) => id < size && !KNOWN_BY_NAME.has(texts.get(id) ?? ''));
}

function idsIn(setting: unknown): number[] {
  return [setting].flat().flatMap((it) => tokenIdSchema.safeParse(it).data ?? []);
}

/** Gives each stop token but EOS a key, as far as the keys go. */
export function placeStopTokens(ids: number[], eos: unknown): { metadata: Metadata; warnings: string[] } {
  const others = ids.filter((id) => id !== eos);
  return {
    metadata: Object.fromEntries(STOP_KEYS.map((key, index) => [key, others[index]])),
    warnings: others.length > STOP_KEYS.length ? [missedStopsWarning(others.slice(STOP_KEYS.length).join(', '))] : [],
  };
}

export function missedStopsWarning(ids: string): string {
  return `A GGUF has no room for all of this model's stop tokens, so a reply may run past these ids: ${truncate(ids, 100)}.`;
}
