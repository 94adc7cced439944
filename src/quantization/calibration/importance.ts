import type { Inputs } from './inputs.js';

interface Entry {
  /** For each matrix of the tensor: each input column's sum of squares, and the number of vectors. */
  sums: Float32Array;
  counts: Float32Array;
}

/** The importance matrix: how large each weight's input is, on average, over the calibration text. */
export class Importance {
  readonly entries = new Map<string, Entry>();
  windows = 0;

  add({ weight, sharedWith, width, matrices, isRouted, vectors }: Inputs): void {
    const twin = sharedWith !== weight && !isRouted && matrices === 1 ? this.entries.get(sharedWith) : undefined;
    if (twin?.counts.length === 1) return void this.entries.set(weight, twin);
    const entry = this.entries.get(weight) ?? {
      sums: new Float32Array(matrices * width),
      counts: new Float32Array(matrices),
    };
    this.entries.set(weight, entry);
    const { sums, counts } = entry;
    const byMatrix = Array.from(counts, (): Float32Array[] => []);
    for (const { matrix, values } of vectors) byMatrix[matrix]?.push(values);
    for (const [matrix, own] of byMatrix.entries()) {
      counts[matrix]! += own.length;
      addSquares(sums.subarray(matrix * width, (matrix + 1) * width), own);
    }
  }

  /** The mean squares of one matrix's inputs, or of them all. An expert that no token reached gets even weights. */
  importanceOf(weight: string, matrix?: number): Float32Array | undefined {
    const entry = this.entries.get(weight);
    if (!entry) return undefined;
    const width = entry.sums.length / entry.counts.length;
    const sums = matrix === undefined ? entry.sums : entry.sums.subarray(matrix * width, (matrix + 1) * width);
    return sums.map((sum, at) => {
      const count = entry.counts[matrix ?? Math.floor(at / width)];
      return count ? sum / count : 1;
    });
  }

  /** The first weight whose inputs were not all finite. */
  unstableWeight(): string | undefined {
    return [...this.entries].find(([, { sums }]) => !sums.every(Number.isFinite))?.[0];
  }

  /** How many experts no token reached, and how many there are, over all layers. */
  unreachedExperts(): { unreached: number; total: number } {
    const layers = new Map(
      [...this.entries].filter(([name]) => name.includes('_exps')).map(([name, it]) => [name.split('.')[1], it.counts]),
    );
    const counts = [...layers.values()].flatMap((it) => [...it]);
    return { unreached: counts.filter((count) => count === 0).length, total: counts.length };
  }
}

/** Takes four vectors in each pass, which is three times as fast as one. */
function addSquares(sums: Float32Array, vectors: readonly Float32Array[]): void {
  const zeros = new Float32Array(sums.length);
  for (let first = 0; first < vectors.length; first += 4) {
    const [a = zeros, b = zeros, c = zeros, d = zeros] = vectors.slice(first, first + 4);
    for (let at = 0; at < sums.length; at++)
      sums[at] = sums[at]! + a[at]! ** 2 + b[at]! ** 2 + c[at]! ** 2 + d[at]! ** 2;
  }
}
