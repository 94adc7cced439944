import { decodeFloats, encodeFloats } from '../../../model/floats.js';
import type { Rounded } from '../../../quantization/codec.js';
import type { Scheme } from '../schemes.js';

/**
 * Rounds with no knowledge of the inputs, and keeps a level on zero and one on each group's furthest weight. A plain fit
 * by squared error does worse, as it moves the small weights that meet a model's largest inputs.
 */
export function roundThroughZero(
  values: Float32Array,
  { bits, group_size: size }: Scheme,
  half: 'F16' | 'BF16',
): Pick<Rounded, 'codes' | 'scales'> {
  const [groups, lastCode] = [values.length / size, 2 ** bits - 1];
  // For each group: its furthest weight, and the two scales that put zero a whole number of steps from that.
  const exact = new Float32Array(3 * groups);
  for (let group = 0; group < groups; group++) {
    let [low, high] = [Infinity, -Infinity];
    for (let at = group * size; at < (group + 1) * size; at++) {
      low = Math.min(low, values[at]!);
      high = Math.max(high, values[at]!);
    }
    const furthest = high > -low ? high : low;
    const steps = high > low ? Math.floor((lastCode * Math.abs(furthest)) / (high - low)) : Infinity;
    exact.set([furthest, -furthest / steps, -furthest / (steps + 1)], 3 * group);
  }

  const stored = decodeFloats(encodeFloats(exact, half), half);
  const [codes, scales] = [new Uint8Array(values.length), new Float32Array(2 * groups)];
  /** Writes the group's codes, and gives their squared error. */
  function round(group: number, scale: number, bias: number): number {
    const inverse = scale === 0 ? 0 : 1 / scale;
    let error = 0;
    for (let at = group * size; at < (group + 1) * size; at++) {
      const code = Math.max(0, Math.min(lastCode, Math.floor((values[at]! - bias) * inverse + 0.5)));
      const miss = values[at]! - bias - code * scale;
      codes[at] = code;
      error += miss * miss;
    }
    scales[2 * group] = scale;
    scales[2 * group + 1] = bias;
    return error;
  }
  for (let group = 0; group < groups; group++) {
    const [bias, wider, finer] = [stored[3 * group]!, stored[3 * group + 1]!, stored[3 * group + 2]!];
    if (round(group, wider, bias) < round(group, finer, bias)) round(group, wider, bias);
  }
  return { codes, scales };
}
