import { join } from 'node:path';
import { z } from 'zod';
import { TENSOR_TYPES, type TensorType } from '../ggml.js';

const tensorTypeSchema = z.enum(Object.keys(TENSOR_TYPES) as TensorType[]);
const windowsSchema = z.array(z.array(z.int()));

export const sensitivitiesSchema = z.object({
  /** The KL divergence that each tensor causes alone when it has this type. The head is measured for each variant. */
  tensors: z.record(z.string(), z.object({ type: tensorTypeSchema, kl: z.number() })),
  probeWindows: windowsSchema,
  heldOutWindows: windowsSchema,
  warnings: z.array(z.string()),
});
export type Sensitivities = z.infer<typeof sensitivitiesSchema>;

/** These are small, and are kept for later jobs. Each is written whole, so its presence shows that its step is done. */
export const KEPT_FILES = {
  imatrix: 'imatrix.gguf',
  typical: 'typical-inputs.gguf',
  sensitivities: 'sensitivities.json',
};

type ResultName = keyof typeof KEPT_FILES | 'feedback' | 'heldOut' | 'imatrixSoFar' | 'probesSoFar';

/** What calibration leaves in its folder. */
export function resultsIn(dir: string): Record<ResultName, string> {
  return {
    imatrix: join(dir, KEPT_FILES.imatrix),
    typical: join(dir, KEPT_FILES.typical),
    sensitivities: join(dir, KEPT_FILES.sensitivities),
    feedback: join(dir, 'feedback'),
    heldOut: join(dir, 'held-out'),
    imatrixSoFar: join(dir, 'imatrix-so-far.gguf'),
    probesSoFar: join(dir, 'probes-so-far.json'),
  };
}
