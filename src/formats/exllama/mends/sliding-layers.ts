import { isDeepStrictEqual } from 'node:util';
import { positiveInteger } from '../../../model/config.js';
import { type Mend, architectureOf, textConfigOf } from '../../../model/mends/mend.js';
import { Refusal } from '../../../support/errors.js';

const USUAL_PERIOD = 6;

/** ExLlama looks for Gemma 3's order of layers outside `text_config`, and otherwise takes every sixth to be global. */
export function slidingLayers(version: 2 | 3): Mend {
  return {
    code: 'sliding_layers',
    apply(draft) {
      const [{ config }, text] = [draft, textConfigOf(draft)];
      if (architectureOf(draft) !== 'Gemma3ForConditionalGeneration') return undefined;
      const everyNth = (period: unknown): string[] =>
        Array.from({ length: Math.min(positiveInteger(text.num_hidden_layers) ?? 0, 10_000) }, (_, index) =>
          (index + 1) % (positiveInteger(period) ?? USUAL_PERIOD) ? 'sliding_attention' : 'full_attention',
        );
      const meant = Array.isArray(text.layer_types) ? text.layer_types : everyNth(text.sliding_window_pattern);
      const seen = (version === 3 ? config.layer_types : undefined) ?? everyNth(config.sliding_window_pattern);
      if (isDeepStrictEqual(meant, seen)) return undefined;

      const period = meant.indexOf('full_attention') + 1 || meant.length + 1;
      if (version === 3) config.layer_types = meant;
      else if (isDeepStrictEqual(meant, everyNth(period))) config.sliding_window_pattern = period;
      else {
        const message = 'ExLlamaV2 needs the global attention layers at even steps, and this model has them otherwise.';
        throw new Refusal('invalid_config', message);
      }
      return `The order of sliding-window and global layers was repeated where ExLlamaV${version} reads it.`;
    },
  };
}
