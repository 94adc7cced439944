/** ggml's tensor types: the number that files use, and how many bytes hold a block of how many weights. */
export const TENSOR_TYPES = {
  F32: { id: 0, block: 1, bytes: 4 },
  F16: { id: 1, block: 1, bytes: 2 },
  BF16: { id: 30, block: 1, bytes: 2 },
  Q4_0: { id: 2, block: 32, bytes: 18 },
  Q4_1: { id: 3, block: 32, bytes: 20 },
  Q5_0: { id: 6, block: 32, bytes: 22 },
  Q5_1: { id: 7, block: 32, bytes: 24 },
  Q8_0: { id: 8, block: 32, bytes: 34 },
  IQ4_NL: { id: 20, block: 32, bytes: 18 },
  Q2_K: { id: 10, block: 256, bytes: 84 },
  Q3_K: { id: 11, block: 256, bytes: 110 },
  Q4_K: { id: 12, block: 256, bytes: 144 },
  Q5_K: { id: 13, block: 256, bytes: 176 },
  Q6_K: { id: 14, block: 256, bytes: 210 },
  IQ4_XS: { id: 23, block: 256, bytes: 136 },
  IQ3_S: { id: 21, block: 256, bytes: 110 },
  IQ3_XXS: { id: 18, block: 256, bytes: 98 },
  IQ2_S: { id: 22, block: 256, bytes: 82 },
  IQ2_XS: { id: 17, block: 256, bytes: 74 },
  IQ2_XXS: { id: 16, block: 256, bytes: 66 },
  IQ1_M: { id: 29, block: 256, bytes: 56 },
  IQ1_S: { id: 19, block: 256, bytes: 50 },
} as const;
export type TensorType = keyof typeof TENSOR_TYPES;

export function typeWithId(id: number): TensorType | undefined {
  return (Object.keys(TENSOR_TYPES) as TensorType[]).find((it) => TENSOR_TYPES[it].id === id);
}

/** We have llama.cpp work through a large tensor in slabs of this size. */
export const SLAB_BYTES = 256 * 2 ** 20;

/** How many tokens llama.cpp evaluates at once. More are faster, and each takes memory for a vocabulary of logits. */
export function batchTokensFor(vocabSize: number): number {
  return [512, 256].find((tokens) => tokens * vocabSize <= 2 ** 25) ?? 128;
}
/** A measurement's text is cut into windows of this many tokens. */
export const WINDOW_TOKENS = 512;
/** One window may be this long. No reply is longer, so a GPU keeps room for this much context. */
export const LONG_WINDOW_TOKENS = 8192;

const ALIGNMENT = 32;

export function aligned(bytes: number): number {
  return Math.ceil(bytes / ALIGNMENT) * ALIGNMENT;
}

/** A tensor's size in a file, including padding. */
export function storedBytes(type: TensorType, elements: number): number {
  const { block, bytes } = TENSOR_TYPES[type];
  return aligned((elements / block) * bytes);
}

export function rowBytes(type: TensorType, width: number): number {
  const { block, bytes } = TENSOR_TYPES[type];
  return (width / block) * bytes;
}

export function bitsPerWeightOf(type: TensorType): number {
  return 8 * rowBytes(type, 1);
}
