import type { Mend } from '../../../model/mends/mend.js';
import { tiedOnly } from '../../../model/mends/own-head.js';
import { wideRange } from '../convert/half-type.js';
import { configKeys, layerTypes } from './config-keys.js';
import { segmentEmbeddings } from './segments.js';
import { sentencePieceFiles } from './sentencepiece-files.js';

/** The first three are for llama.cpp itself, and the others for its converter. */
export const MENDS: readonly Mend[] = [
  tiedOnly(/^(Gemma2?|Cohere|OpenELM)ForCausalLM$/, 'llama.cpp'),
  wideRange,
  segmentEmbeddings,
  configKeys,
  layerTypes,
  sentencePieceFiles,
];
