import type { Tensor } from './safetensors.js';
import type { SourceFacts } from './source.js';

/** A tensor that stands for `count` alike: the same one of each of a layer's experts. */
export interface Tallied extends Tensor {
  count: number;
}

const tallies = new WeakMap<readonly Tensor[], Tallied[]>();

/**
 * A mixture can have hundreds of thousands of tensors, and a search by size estimates it dozens of times. This list is
 * a few hundred times shorter, and is made once.
 */
export function tallyOf({ tensors }: Pick<SourceFacts, 'tensors'>): Tallied[] {
  const known = tallies.get(tensors);
  if (known) return known;
  const kinds = new Map<string, Tallied>();
  for (const tensor of tensors) {
    const key = `${tensor.name.replace(/(?<=experts?[._])\d+/, '')} ${tensor.dtype} ${tensor.shape.join()}`;
    const kind = kinds.get(key);
    if (kind) kind.count++;
    else kinds.set(key, { ...tensor, count: 1 });
  }
  const tally = [...kinds.values()];
  tallies.set(tensors, tally);
  return tally;
}

/** The sum of some figure over all the tensors that these stand for. */
export function totalOver<T extends { count: number }>(tallied: readonly T[], figureOf: (tensor: T) => number): number {
  return tallied.reduce((total, it) => total + it.count * figureOf(it), 0);
}
