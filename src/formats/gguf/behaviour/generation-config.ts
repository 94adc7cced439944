import { z } from 'zod';
import { parseModelJson } from '../../../model/json.js';
import { Refusal } from '../../../support/errors.js';
import type { Metadata } from '../convert/header.js';
import type { TokenizerFiles } from '../tokenizer/files.js';

const float = z.float32().transform((value) => ({ float: value }));
const int32 = z.int32().transform((value) => ({ int32: value }));

/** Each `general.sampling` key, with its type and its names in `generation_config.json`. */
const SAMPLING = [
  ['sequence', z.string(), 'sequence'],
  ['top_k', int32, 'top_k'],
  ['top_p', float, 'top_p'],
  ['min_p', float, 'min_p'],
  ['xtc_probability', float, 'xtc_probability'],
  ['xtc_threshold', float, 'xtc_threshold'],
  ['temp', float, 'temperature'],
  ['penalty_last_n', int32, 'penalty_last_n'],
  ['penalty_repeat', float, 'penalty_repeat', 'repetition_penalty'],
  ['mirostat', int32, 'mirostat'],
  ['mirostat_tau', float, 'mirostat_tau'],
  ['mirostat_eta', float, 'mirostat_eta'],
] as const;

/** A damaged file counts as none, as it does in `transformers`. */
export function generationConfigOf(files: TokenizerFiles): Record<string, unknown> {
  const bytes = files['generation_config.json'];
  try {
    return z.looseObject({}).safeParse(bytes && parseModelJson(bytes, 'generation_config.json')).data ?? {};
  } catch (error) {
    if (error instanceof Refusal) return {};
    throw error;
  }
}

/** The defaults that llama.cpp samples with, under the keys that its own converter writes. */
export function samplingMetadata(files: TokenizerFiles): Metadata {
  const settings = generationConfigOf(files);
  return Object.fromEntries(
    SAMPLING.map(([key, schema, ...names]) => [
      `general.sampling.${key}`,
      names.map((name) => schema.safeParse(settings[name]).data).find((value) => value !== undefined),
    ]),
  );
}
