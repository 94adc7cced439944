import { mergeAdapter } from '../adapter/mend.js';
import { architectureName } from './architecture-name.js';
import { badValues } from './bad-values.js';
import type { Mend } from './mend.js';
import { missingMtp } from './missing-mtp.js';
import { ownHead } from './own-head.js';
import { moduleSettings, unusedHeads, yesOrNoReranker } from './purposes.js';
import { pytorchWeights } from './pytorch-weights.js';
import { tensorNames } from './tensor-names.js';
import { textEncoding } from './text-encoding.js';
import { tiedEmbeddings } from './tied-embeddings.js';
import { tokenizerJson } from './tokenizer-json.js';
import { derivedTensors, trainingTensors } from './training-tensors.js';
import { unreadableSettings } from './unreadable-settings.js';

/** What every format needs, in the order in which they are applied. A format's own mends follow. */
export const MENDS: readonly Mend[] = [
  pytorchWeights,
  textEncoding,
  unreadableSettings,
  tokenizerJson,
  architectureName,
  tensorNames,
  trainingTensors,
  derivedTensors,
  yesOrNoReranker,
  unusedHeads,
  moduleSettings,
  tiedEmbeddings,
  ownHead,
  missingMtp,
  badValues,
  mergeAdapter,
];
