import type { Recipe } from '../recipe.js';
import { sum } from '../../support/format.js';

const ROUTED_EXPERT = /\.experts\.|\.moe\./;
const DENSE_MLP = /\.mlp\.\w+_proj/;

/**
 * The bits that the converter will give each of the layers' matrices, on average. In a mixture of experts, `--hq` gives
 * attention and shared experts two more whole bits, and dense layers one.
 */
export function allocateBits(
  body: { name: string; weights: number }[],
  { bits, hq }: Recipe,
): (name: string) => number {
  const routed = sum(body.filter(({ name }) => ROUTED_EXPERT.test(name)).map((it) => it.weights));
  if (!hq || routed === 0) return () => bits;

  // The promoted matrices are also first in line for the bitrate's fraction, which leaves the experts less of it.
  const promoted = sum(body.map((it) => it.weights)) - routed;
  const expertBits = Math.max(Math.floor(bits), bits - ((nextRate(bits) - bits) * promoted) / routed);
  return (name) =>
    ROUTED_EXPERT.test(name) ? expertBits : Math.min(8, Math.floor(bits) + (DENSE_MLP.test(name) ? 1 : 2));
}

/** Below 4 bits, version 1.6 steps by half bits and 1.4 by whole ones. An estimate serves both, so it lies between. */
function nextRate(bits: number): number {
  return bits < 4 ? (Math.ceil(2 * bits) / 2 + Math.ceil(bits)) / 2 : Math.ceil(bits);
}
