import { join } from 'node:path';
import { z } from 'zod';
import { TENSOR_TYPES, type TensorType } from '../../llama/ggml.js';

export const tensorTypeSchema = z.enum(Object.keys(TENSOR_TYPES) as TensorType[]);
const windowsSchema = z.array(z.array(z.int()));

export const sensitivitiesSchema = z.object({
  /** The KL divergence that each tensor causes alone when it has this type. The head is measured for each variant. */
  tensors: z.record(z.string(), z.object({ type: tensorTypeSchema, kl: z.number() })),
  fittingWindows: windowsSchema,
  probeWindows: windowsSchema,
  heldOutWindows: windowsSchema,
  warnings: z.array(z.string()),
});
export type Sensitivities = z.infer<typeof sensitivitiesSchema>;

/** These are kept for later jobs. Each is written whole, so its presence shows that its step is done. */
export const KEPT_FILES = { imatrix: 'imatrix.gguf', feedback: 'feedback.bin', sensitivities: 'sensitivities.json' };

/** What calibration leaves in its folder. */
export function resultsIn(dir: string): typeof KEPT_FILES {
  return {
    imatrix: join(dir, KEPT_FILES.imatrix),
    feedback: join(dir, KEPT_FILES.feedback),
    sensitivities: join(dir, KEPT_FILES.sensitivities),
  };
}
