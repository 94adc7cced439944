import type { Mend } from '../../../model/mends/mend.js';
import { configKeys, layerTypes } from './config-keys.js';
import { sentencePieceFiles } from './sentencepiece-files.js';
import { tiedOnly } from './tied-only.js';

/** What llama.cpp's converter needs. Ours reads these sources as they are. */
export const MENDS: readonly Mend[] = [tiedOnly, configKeys, layerTypes, sentencePieceFiles];
