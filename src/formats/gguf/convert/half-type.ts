// F16 has more precision, and BF16 the whole range of F32.
import type { ModelConfig } from '../../../model/config.js';
import { isFloatType } from '../../../model/floats.js';
import type { Mend } from '../../../model/mends/mend.js';
import { F16_MAX } from '../../../model/weights/values.js';

/** Written into the working copy's config, so that both converters learn what reading the weights has shown. */
const KEY = 'gguf_half_type';
/** Below this, most of a matrix would be among F16's subnormal numbers, which have fewer bits than BF16's. */
const SMALLEST = 2 ** -14;

export function halfTypeOf({ raw }: ModelConfig): 'F16' | 'BF16' {
  return raw[KEY] === 'BF16' ? 'BF16' : 'F16';
}

export const wideRange: Mend = {
  code: 'wide_range',
  fromValues: true,
  apply({ config, tensors, values }) {
    const matrices = tensors.filter(({ shape, dtype }) => shape.length > 1 && isFloatType(dtype));
    if (matrices.every(({ dtype }) => dtype === 'BF16')) return undefined;
    const odd = matrices.find((tensor) => {
      const largest = values?.(tensor)?.largest ?? 0;
      return tensor.dtype !== 'F16' && (largest > F16_MAX || (largest > 0 && largest < SMALLEST));
    });
    if (!odd) return undefined;
    config[KEY] = 'BF16';
    return `${odd.name} has values outside the range of F16, so the weights were converted by way of BF16.`;
  },
};
