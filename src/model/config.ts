import { z } from 'zod';
import { Refusal } from '../support/errors.js';
import { parseModelJson } from './json.js';

export interface ModelConfig {
  architectures: string[];
  raw: Record<string, unknown>;
  /** The language model's settings: `text_config` over the top level, as multimodal models nest them. */
  text: Record<string, unknown>;
  layers: number | undefined;
  hiddenSize: number | undefined;
  vocabSize: number | undefined;
}

const SIZES = ['num_hidden_layers', 'hidden_size', 'vocab_size', 'intermediate_size', 'num_attention_heads'];

const configSchema = z.looseObject({
  architectures: z.array(z.unknown()).max(16).pipe(z.array(z.string())).nullish(),
  text_config: z.record(z.string(), z.unknown()).nullish(),
});

export function parseModelConfig(bytes: Uint8Array): ModelConfig {
  const parsed = configSchema.safeParse(parseModelJson(bytes, 'config.json'));
  if (!parsed.success) {
    const where = parsed.error.issues[0]?.path.join('.') || 'its top level';
    throw new Refusal('invalid_config', `config.json has the wrong shape at ${where}. Ask the author to fix it.`);
  }
  const raw = parsed.data;
  const text: Record<string, unknown> = { ...raw, ...raw.text_config };
  const quoted = SIZES.find((key) => typeof text[key] === 'string');
  if (quoted) {
    throw new Refusal('invalid_config', `config.json gives ${quoted} as text, not a number. Ask the author to fix it.`);
  }
  return {
    architectures: raw.architectures ?? [],
    raw,
    text,
    layers: positiveInteger(text.num_hidden_layers),
    hiddenSize: positiveInteger(text.hidden_size),
    vocabSize: positiveInteger(text.vocab_size),
  };
}

/** Every architecture that a config names, its own first and then those of its parts. */
export function architecturesIn(level: Record<string, unknown>): string[] {
  const own = z.array(z.string()).max(16).catch([]).parse(level.architectures);
  const parts = Object.entries(level).filter(([key]) => key.endsWith('_config'));
  return [...own, ...parts.flatMap(([, part]) => architecturesIn(z.looseObject({}).catch({}).parse(part)))];
}

export function positiveInteger(value: unknown): number | undefined {
  return z.int().positive().safeParse(value).data;
}
