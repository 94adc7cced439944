import type { Mend } from '../../../model/mends/mend.js';
import { familyTensorNames } from '../../exllama/mends/family-tensor-names.js';
import { halfRange } from '../../exllama/mends/half-range.js';
import { imageProcessor } from '../../exllama/mends/image-processor.js';
import { ropeSettings, yarnContext } from '../../exllama/mends/rope.js';
import { slidingLayers } from '../../exllama/mends/sliding-layers.js';
import { configKeys } from './config-keys.js';
import { fp8Scales } from './fp8-scales.js';
import { fusedExperts } from './fused-experts.js';
import { interleavedExperts } from './interleaved-experts.js';
import { textOnly } from './text-only.js';

/** In the order in which they are applied. */
export const MENDS: readonly Mend[] = [
  halfRange(3),
  textOnly,
  ropeSettings(3),
  yarnContext,
  slidingLayers(3),
  configKeys,
  imageProcessor(3),
  familyTensorNames,
  fusedExperts,
  interleavedExperts,
  fp8Scales,
];
