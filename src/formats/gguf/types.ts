import { truncate } from '../../support/format.js';
import { NUMBER, invalidBitrate } from '../bitrates.js';
import type { Bitrate } from '../recipe.js';

/** The types that llama.cpp can make without an importance matrix, each with the number in its name. */
export const GGUF_TYPES = {
  Q2_K: 2,
  Q3_K_S: 3,
  Q3_K_M: 3,
  Q3_K_L: 3,
  IQ4_XS: 4,
  IQ4_NL: 4,
  Q4_0: 4,
  Q4_1: 4,
  Q4_K_S: 4,
  Q4_K_M: 4,
  Q5_0: 5,
  Q5_1: 5,
  Q5_K_S: 5,
  Q5_K_M: 5,
  Q6_K: 6,
  Q8_0: 8,
} as const;
export type GgufType = keyof typeof GGUF_TYPES;

export function isGgufType(name: string): name is GgufType {
  return Object.hasOwn(GGUF_TYPES, name);
}

/** The type that a bare number stands for. */
const USUAL_GGUF_TYPES: Partial<Record<number, GgufType>> = {
  2: 'Q2_K',
  3: 'Q3_K_M',
  4: 'Q4_K_M',
  5: 'Q5_K_M',
  6: 'Q6_K',
  8: 'Q8_0',
};

/** The head bits for which there is an output tensor type. */
export const GGUF_HEAD_BITS: readonly number[] = [2, 3, 4, 5, 6, 8, 16];

export function parseGgufType(word: string): Bitrate {
  const name = NUMBER.test(word) ? USUAL_GGUF_TYPES[Number(word)] : word.toUpperCase();
  if (name !== undefined && isGgufType(name)) return { label: name, bits: GGUF_TYPES[name] };
  const choices = `${Object.keys(USUAL_GGUF_TYPES).join(', ')}, or one of ${Object.keys(GGUF_TYPES).join(', ')}`;
  throw invalidBitrate(`"${truncate(word, 30)}" is not a GGUF type that can be made here. Give ${choices}.`);
}
