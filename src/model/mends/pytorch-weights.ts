import { isPytorchFile } from '../weights/open.js';
import type { Mend } from './mend.js';

/** The tensors already lie in the files that the working copy will have; see weights/open.ts. */
export const pytorchWeights: Mend = {
  code: 'pytorch_weights',
  apply: ({ weights }) =>
    weights.some(({ path }) => isPytorchFile(path))
      ? 'The weights were copied from PyTorch files into safetensors, by a reader that runs no code.'
      : undefined,
};
