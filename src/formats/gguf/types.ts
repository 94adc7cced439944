import { truncate } from '../../support/format.js';
import { NUMBER, invalidBitrate } from '../bitrates.js';
import type { Bitrate } from '../recipe.js';
import type { TensorType } from '../../llama/ggml.js';

/** The file types on offer: each one's number in `general.file_type`, and the type that most of its tensors get. */
export const GGUF_TYPES = {
  IQ1_S: { id: 24, base: 'IQ1_S' },
  IQ1_M: { id: 31, base: 'IQ1_M' },
  IQ2_XXS: { id: 19, base: 'IQ2_XXS' },
  IQ2_XS: { id: 20, base: 'IQ2_XS' },
  IQ2_S: { id: 28, base: 'IQ2_XS' },
  IQ2_M: { id: 29, base: 'IQ2_S' },
  Q2_K_S: { id: 21, base: 'Q2_K' },
  Q2_K: { id: 10, base: 'Q2_K' },
  IQ3_XXS: { id: 23, base: 'IQ3_XXS' },
  IQ3_XS: { id: 22, base: 'IQ3_S' },
  IQ3_S: { id: 26, base: 'IQ3_S' },
  IQ3_M: { id: 27, base: 'IQ3_S' },
  Q3_K_S: { id: 11, base: 'Q3_K' },
  Q3_K_M: { id: 12, base: 'Q3_K' },
  Q3_K_L: { id: 13, base: 'Q3_K' },
  IQ4_XS: { id: 30, base: 'IQ4_XS' },
  IQ4_NL: { id: 25, base: 'IQ4_NL' },
  Q4_0: { id: 2, base: 'Q4_0' },
  Q4_1: { id: 3, base: 'Q4_1' },
  Q4_K_S: { id: 14, base: 'Q4_K' },
  Q4_K_M: { id: 15, base: 'Q4_K' },
  Q5_0: { id: 8, base: 'Q5_0' },
  Q5_1: { id: 9, base: 'Q5_1' },
  Q5_K_S: { id: 16, base: 'Q5_K' },
  Q5_K_M: { id: 17, base: 'Q5_K' },
  Q6_K: { id: 18, base: 'Q6_K' },
  Q8_0: { id: 7, base: 'Q8_0' },
  BF16: { id: 32, base: 'BF16' },
} as const satisfies Record<string, { id: number; base: TensorType }>;
export type GgufType = keyof typeof GGUF_TYPES;

export function isGgufType(name: string): name is GgufType {
  return Object.hasOwn(GGUF_TYPES, name);
}

/** llama.cpp refuses to make these without an importance matrix. */
export function needsCalibration(label: string): boolean {
  return /^(IQ[12]_|IQ3_XX?S|Q2_K_S)/.test(label);
}

/** A bare number stands for the one of these that has it in its name. */
const USUAL_TYPES = ['Q2_K', 'Q3_K_M', 'Q4_K_M', 'Q5_K_M', 'Q6_K', 'Q8_0'];

/** The head bits for which there is an output tensor type. */
export const GGUF_HEAD_BITS: readonly number[] = [2, 3, 4, 5, 6, 8, 16];

/** The member of a family that people mean when they name only the family. */
const FAMILIES: Partial<Record<string, GgufType>> = {
  ...{ Q2: 'Q2_K', Q3: 'Q3_K_M', Q4: 'Q4_K_M', Q5: 'Q5_K_M', Q6: 'Q6_K', Q8: 'Q8_0' },
  ...{ Q3K: 'Q3_K_M', Q4K: 'Q4_K_M', Q5K: 'Q5_K_M', IQ1: 'IQ1_M', IQ2: 'IQ2_M', IQ3: 'IQ3_M', IQ4: 'IQ4_XS' },
};

/** Names that other publishers use, each with our nearest type and the reason why that will do. */
const BORROWED: [name: RegExp, nearest: (found: string) => string, why: string][] = [
  [/^FP?(?:16|32)$/, () => 'BF16', 'holds the weights in 16 bits, unquantized'],
  [/^FP8/, () => 'Q8_0', 'has 8 bits too'],
  [/^(?:MX|NV)?FP4/, () => 'IQ4_NL', 'has 4 bits in uneven steps too'],
  [/^TQ\d/, () => 'IQ1_S', 'is the smallest type here'],
  [/^Q40[48]{2}$/, () => 'Q4_0', 'llama.cpp repacks for your CPU as it loads'],
  [/^Q8K?X*[LM]?$/, () => 'Q8_0', 'has an 8-bit head'],
  [/^(I?Q\d)K?X*[LMP]$/, (family) => family, "has each tensor's type chosen by measurement, the head's too"],
];

/** Whether a word is meant as a type, even if there is none of that name. */
export function looksLikeGgufType(word: string): boolean {
  return /^((ud|i1)[-_]?)?([it]?q\d|(b|mx|nv)?fp?\d)/i.test(word);
}

/** Letter case and the marks between a name's parts do not matter. */
export function parseGgufType(word: string): Bitrate {
  const name = NUMBER.test(word) ? USUAL_TYPES.find((it) => bitsIn(it) === Number(word)) : typeNamed(bare(word));
  if (name !== undefined) return { label: name, bits: bitsIn(name) };
  const choices = `${USUAL_TYPES.map(bitsIn).join(', ')}, or one of ${Object.keys(GGUF_TYPES).join(', ')}`;
  const next = nearestEqualOf(bare(word)) ?? `Give ${choices}.`;
  throw invalidBitrate(`"${truncate(word, 30)}" is not a GGUF type that can be made here. ${next}`);
}

function bare(name: string): string {
  return name.toUpperCase().replace(/[_.-]/g, '');
}

function typeNamed(name: string): string | undefined {
  return FAMILIES[name] ?? Object.keys(GGUF_TYPES).find((it) => bare(it) === name);
}

/** `UD-` and `i1-` mark other people's calibrated files. */
function nearestEqualOf(word: string): string | undefined {
  const name = word.replace(/^(UD|I1)/, '');
  const own = typeNamed(name);
  if (own !== undefined) return `Our nearest equal is ${own}, which is calibrated by default.`;
  for (const [pattern, nearest, why] of BORROWED) {
    const found = pattern.exec(name);
    const type = found && typeNamed(bare(nearest(found[1] ?? '')));
    if (type) return `Our nearest equal is ${type}, which ${why}.`;
  }
  return undefined;
}

export function bitsIn(name: string): number {
  return Number(/\d+/.exec(name)?.[0]);
}
