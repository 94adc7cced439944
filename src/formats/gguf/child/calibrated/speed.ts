import { type TensorType, bitsPerWeightOf } from '../../../../llama/ggml.js';
import { elementCount } from '../../../../model/safetensors.js';
import { sum } from '../../../../support/format.js';
import type { Workload } from '../../duration.js';
import type { Header } from '../../header-reader.js';
import type { TypedTensor } from '../../stock-mix.js';
import { headOf } from '../../tensor-slots.js';

/**
 * The time that a weight of each type takes in generating a token on a CPU, with Q4_K as 1. `npm run bench:types`
 * measures it. The figures are fixed, so that a layout does not depend on the machine that made it.
 */
const TIME_PER_WEIGHT: Partial<Record<TensorType, number>> = {
  ...{ Q2_K: 0.9, Q3_K: 1.6, Q4_K: 1, Q5_K: 1.8, Q6_K: 1.7, IQ4_XS: 2 },
  ...{ Q4_0: 1.2, Q4_1: 1.7, Q5_0: 1.7, Q5_1: 2.6, Q8_0: 2.1, IQ4_NL: 1.4 },
  ...{ IQ1_S: 1.7, IQ1_M: 1.5, IQ2_XXS: 2, IQ2_XS: 2, IQ2_S: 1.8, IQ3_XXS: 2.5, IQ3_S: 3.5 },
};

/** What a tensor in this type adds to the time of generating a token. */
export function timeOf(header: Header, tensor: TypedTensor, type: TensorType): number {
  // A float has nothing to unpack, and takes as long as its bytes take to read.
  return usedWeightsOf(header, tensor) * (TIME_PER_WEIGHT[type] ?? bitsPerWeightOf(type) / bitsPerWeightOf('Q4_K'));
}

export function workloadOf(header: Header): Workload {
  const { tensors } = header;
  return { weights: sum(tensors.map(elementCount)), usedWeights: sum(tensors.map((it) => usedWeightsOf(header, it))) };
}

/** A token passes through only a few of a mixture's experts, and only looks up its embedding. */
function usedWeightsOf({ values, tensors }: Header, tensor: TypedTensor): number {
  const setting = (key: string): number => Number(values.get(`${String(values.get('general.architecture'))}.${key}`));
  if (tensor.name.includes('_embd') && tensor.name !== headOf(tensors).name) return 0;
  const share = tensor.name.includes('_exps') ? setting('expert_used_count') / setting('expert_count') : 1;
  return elementCount(tensor) * (share || 1);
}
