import { physicalCores } from '../../../../llama/cores.js';
import type { TensorType } from '../../../../llama/ggml.js';
import type { Toolkit } from '../../../../llama/toolkit.js';
import type { Importance } from '../../../../quantization/calibration/importance.js';
import { Encoder } from '../../../../quantization/rounding/encoder.js';
import { openFeedback } from '../../../../quantization/rounding/feedback-file.js';
import { Workers } from '../../../../quantization/workers.js';
import { packagePath } from '../../../../support/package.js';
import { ggmlCodecs } from './codec.js';

export function newWorkers(thread = 'dist/formats/gguf/child/thread.js'): Workers {
  return new Workers(packagePath(thread), physicalCores());
}

export function openEncoder(
  { feedback, importance }: { feedback: string; importance: Importance },
  { algebra }: Toolkit,
  workers = newWorkers(),
): Encoder<TensorType> {
  return new Encoder({ workers, codecOf: ggmlCodecs(algebra), feedbackFor: openFeedback(feedback), importance });
}
