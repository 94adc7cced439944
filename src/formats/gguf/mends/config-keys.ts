import { z } from 'zod';
import { type Json, type Mend, textConfigOf } from '../../../model/mends/mend.js';

/** What `transformers` builds into a family's code, and llama.cpp's converter reads from the config. By `model_type`. */
const IMPLIED = new Map<unknown, (config: Json) => Json>([
  ['cohere2', () => ({ rotary_pct: 1 })],
  ['deepseek_v3', () => ({ scoring_func: 'sigmoid' })],
  ['glm4_moe_lite', (config) => ({ scoring_func: 'sigmoid', first_k_dense_replace: leadingDenseLayers(config) })],
]);

/** `transformers` 5 renames the kinds of layer, and the converter knows only the older name for attention. */
export const layerTypes: Mend = {
  code: 'layer_types',
  apply({ config }) {
    const kinds = z.array(z.string()).safeParse(config.layer_types).data;
    if (config.model_type !== 'granitemoehybrid' || !kinds?.includes('full_attention')) return undefined;
    config.layer_types = kinds.map((kind) => (kind === 'full_attention' ? 'attention' : 'mamba'));
    return "The layers in config.json were given the older names that llama.cpp's converter reads, attention and mamba.";
  },
};

export const configKeys: Mend = {
  code: 'config_keys',
  apply(draft) {
    const text = textConfigOf(draft);
    const missing = Object.entries(IMPLIED.get(text.model_type)?.(text) ?? {}).filter(([key]) => text[key] == null);
    if (missing.length === 0) return undefined;
    Object.assign(text, Object.fromEntries(missing));
    const settings = missing.map(([key, value]) => `${key} is ${String(value)}`).join(' and ');
    return `config.json now states what transformers takes for granted and llama.cpp does not: ${settings}.`;
  },
};

function leadingDenseLayers({ mlp_layer_types: kinds }: Json): number {
  if (!Array.isArray(kinds)) return 1;
  return kinds.includes('sparse') ? kinds.indexOf('sparse') : kinds.length;
}
