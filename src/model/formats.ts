import { GGUF_HEAD_BITS } from '../formats/gguf/types.js';
import type { Format } from '../formats/recipe.js';

/** What sets a format apart outside its engine. */
interface Traits {
  /** A range in bits, or llama.cpp's named types. */
  bitrates: { lowest: number; highest: number } | 'types';
  headBits: readonly number[];
  /** Whether a profile sizes its calibration. */
  calibrated: boolean;
  /** A variant is one file, so a model's variants stand side by side in one repo. */
  sharesRepo: boolean;
  /** Whether its runtime keeps a 16-bit embedding off the GPU. */
  embeddingInRam: boolean;
}

export const TRAITS: Record<Format, Traits> = {
  exl3: {
    bitrates: { lowest: 1, highest: 8 },
    headBits: [1, 2, 3, 4, 5, 6, 7, 8, 16],
    calibrated: true,
    sharesRepo: false,
    embeddingInRam: true,
  },
  gguf: { bitrates: 'types', headBits: GGUF_HEAD_BITS, calibrated: false, sharesRepo: true, embeddingInRam: false },
  exl2: {
    bitrates: { lowest: 2, highest: 8 },
    headBits: [2, 3, 4, 5, 6, 8],
    calibrated: false,
    sharesRepo: false,
    embeddingInRam: true,
  },
};
