/** No token's vector counts as longer than this many times the median. */
const LONGEST = 4;

/**
 * The factor by which to scale each token's vector down. Attention sinks are a token or two in a text whose inputs to
 * some layer are hundreds of times as large as any other's. At full size they would outweigh all the rest in a sum of
 * squares. Left out, their large inputs would be free to carry everyone else's errors.
 */
export function sinkScales(vectors: readonly Float32Array[]): Float64Array {
  const lengths = Float64Array.from(vectors, lengthOf);
  const limit = LONGEST * (lengths.toSorted()[lengths.length >> 1] ?? 0);
  return lengths.map((length) => (limit > 0 && length > limit ? limit / length : 1));
}

function lengthOf(values: Float32Array): number {
  // Two sums do not wait for each other.
  let [even, odd] = [0, 0];
  for (let at = 1; at < values.length; at += 2) {
    even += values[at - 1]! * values[at - 1]!;
    odd += values[at]! * values[at]!;
  }
  return Math.sqrt(even + odd);
}
