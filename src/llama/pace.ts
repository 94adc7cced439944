import { bindAlgebra, matrixOf } from './algebra.js';
import { bindCpu } from './cpu.js';
import type { Llama } from './library.js';

const [WIDTH, ROWS, TOKENS] = [2048, 256, 256];
const RUNS = 3;
const BF16_ONE = 0x3f80;

/**
 * The nanoseconds that one core takes to pass a token through a 16-bit weight. Processors differ threefold in this. It
 * takes some tens of milliseconds, and the best run counts, as other work may interrupt one.
 */
export function timePerWeight(llama: Llama): number {
  const algebra = bindAlgebra(llama, bindCpu(llama, 1));
  const onesOf = (rows: number): Uint16Array => new Uint16Array(rows * WIDTH).fill(BF16_ONE);
  const [weights, inputs] = [matrixOf(onesOf(ROWS), WIDTH), matrixOf(onesOf(TOKENS), WIDTH)];
  const times = Array.from({ length: RUNS }, () => {
    const startedAt = performance.now();
    algebra.multiply(weights, inputs);
    return performance.now() - startedAt;
  });
  return (1e6 * Math.min(...times)) / (WIDTH * ROWS * TOKENS);
}
