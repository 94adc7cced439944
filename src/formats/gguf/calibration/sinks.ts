import type { Inputs } from './inputs.js';

/** A vector counts as a sink's if its squared length is this many times the median. */
const SINK_RATIO = 32;

/**
 * Leaves out attention sinks: a token or two in a text whose inputs to some layer are hundreds of times as large as any
 * other's. They would outweigh all the rest in a sum of squares, though the model's output depends on them far less.
 */
export function withoutSinks(inputs: Inputs): Inputs {
  const { tokens } = inputs;
  if (!tokens) return inputs;
  const lengths = Float64Array.from(tokens, squaredLength);
  const limit = SINK_RATIO * (lengths.toSorted()[lengths.length >> 1] ?? 0) || Infinity;
  const sinks = new Set(tokens.filter((_, at) => (lengths[at] ?? 0) > limit));
  return {
    ...inputs,
    tokens: tokens.filter((values) => !sinks.has(values)),
    vectors: inputs.vectors.filter(({ values }) => !sinks.has(values)),
  };
}

function squaredLength(values: Float32Array): number {
  let total = 0;
  for (let at = 0; at < values.length; at++) total += (values[at] ?? 0) ** 2;
  return total;
}
