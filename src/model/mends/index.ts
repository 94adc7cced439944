import { mergeAdapter } from '../adapter/mend.js';
import { architectureName } from './architecture-name.js';
import type { Mend } from './mend.js';
import { missingMtp } from './missing-mtp.js';
import { tensorNames } from './tensor-names.js';
import { textEncoding } from './text-encoding.js';
import { tiedEmbeddings } from './tied-embeddings.js';
import { tokenizerJson } from './tokenizer-json.js';
import { trainingTensors } from './training-tensors.js';

/** What every format needs, in the order in which they are applied. A format's own mends follow. */
export const MENDS: readonly Mend[] = [
  textEncoding,
  tokenizerJson,
  architectureName,
  tensorNames,
  trainingTensors,
  tiedEmbeddings,
  missingMtp,
  mergeAdapter,
];
