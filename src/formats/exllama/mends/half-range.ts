import type { Mend } from '../../../model/mends/mend.js';
import { F16_MAX } from '../../../model/weights/values.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';

/** ExLlama loads every weight as F16, where a larger value becomes infinite. */
export function halfRange(version: 2 | 3): Mend {
  return {
    code: 'half_range',
    apply({ tensors, values }) {
      const wide = tensors.find((it) => it.shape.length > 1 && (values?.(it)?.largest ?? 0) > F16_MAX);
      if (!wide) return undefined;
      const message = `${truncate(wide.name, 120)} has values beyond ${F16_MAX}, the most that ExLlamaV${version}'s 16-bit floats hold.`;
      throw new Refusal('unsupported_weights', message, { advice: 'format:gguf can hold them.' });
    },
  };
}
