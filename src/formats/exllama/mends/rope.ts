import { type Json, type Mend, architectureOf, objectAt, textConfigOf } from '../../../model/mends/mend.js';
import { Refusal } from '../../../support/errors.js';

/** Other families that nest their settings by layer type have a reader of their own, which follows the nesting. */
const READ_UNNESTED = /^(Gemma3|Olmo3)For/;
const GEMMA_THETA = { global: 1e6, local: 1e4 };

/**
 * `transformers` 5 gathers the rotary settings in `rope_parameters`. ExLlamaV2 never looks there, and ExLlamaV3 only
 * when they are not nested by layer type. KL would not show the loss, as the source is run just as wrongly.
 */
export function ropeSettings(version: 2 | 3): Mend {
  return {
    code: 'rope_settings',
    apply(draft) {
      const [text, architecture] = [textConfigOf(draft), architectureOf(draft)];
      const saved = objectAt(text, 'rope_parameters') ?? {};
      const [full, older] = [objectAt(saved, 'full_attention'), objectAt(text, 'rope_scaling')];
      if (full && version === 3 && !READ_UNNESTED.test(architecture)) return undefined;

      const { rope_theta: theta, partial_rotary_factor: share, ...scaling } = { ...(full ?? saved), ...older };
      const seen = version === 3 && !full ? saved : {};
      const isGemma = architecture.startsWith('Gemma3');
      const changed: Json = {};
      if (theta && theta !== (text.rope_theta ?? seen.rope_theta ?? (isGemma ? GEMMA_THETA.global : 1e4)))
        changed.rope_theta = theta;
      if (share && share !== (text.partial_rotary_factor ?? seen.partial_rotary_factor ?? 1))
        changed.partial_rotary_factor = share;
      const isScaled = typeOf(scaling) !== 'default' || 'mrope_section' in scaling;
      if (isScaled && !older && seen !== saved) changed.rope_scaling = scaling;
      if (version === 2) Object.assign(changed, inSpellingOfV2(older ?? objectAt(changed, 'rope_scaling'), text));
      Object.assign(text, changed);

      if (READ_UNNESTED.test(architecture)) refuseOtherSlidingRope(text, isGemma, version);
      const ofTower = version === 2 ? repeatTowerBase(draft.config) : [];
      const keys = [...Object.keys(changed), ...ofTower].join(' and ');
      return keys ? `The rotary settings were written as ${keys}, where ExLlamaV${version} reads them.` : undefined;
    },
  };
}

/** `transformers` takes YaRN's factor as it is written. ExLlama goes by the ratio of the two context lengths. */
export const yarnContext: Mend = {
  code: 'yarn_context',
  apply(draft) {
    const text = textConfigOf(draft);
    const rope = objectAt(text, 'rope_scaling') ?? objectAt(text, 'rope_parameters') ?? {};
    const { factor, original_max_position_embeddings: original } = rope;
    if (typeOf(rope) !== 'yarn' || typeof factor !== 'number' || typeof original !== 'number') return undefined;
    const length = Math.round(factor * original);
    if (text.max_position_embeddings === length) return undefined;
    text.max_position_embeddings = length;
    return `max_position_embeddings was set to ${length}, as ExLlama would otherwise not apply the YaRN factor of ${factor}.`;
  },
};

function typeOf(rope: Json): unknown {
  return rope.rope_type ?? rope.type ?? 'default';
}

/** ExLlamaV2 stops at a type that is given under both its names, and wants LongRoPE's length beside the others. */
function inSpellingOfV2(scaling: Json | undefined, text: Json): Json {
  if (!scaling) return {};
  const type = 'mrope_section' in scaling && typeOf(scaling) === 'default' ? 'mrope' : typeOf(scaling);
  const isReadable = !(scaling.type && scaling.rope_type) && type === typeOf(scaling);
  const original = scaling.original_max_position_embeddings;
  const lacksLength = type === 'longrope' && original !== undefined && !text.original_max_position_embeddings;
  return {
    ...(!isReadable && { rope_scaling: { ...scaling, rope_type: undefined, type } }),
    ...(lacksLength && { original_max_position_embeddings: original }),
  };
}

/** ExLlamaV2 does not load a Pixtral tower without its base. Returns the key that it set. */
function repeatTowerBase(config: Json): string[] {
  const vision = objectAt(config, 'vision_config') ?? {};
  const theta = objectAt(vision, 'rope_parameters')?.rope_theta;
  if (theta === undefined || vision.rope_theta !== undefined) return [];
  vision.rope_theta = theta;
  return ['vision_config.rope_theta'];
}

/** No key reaches the sliding-window layers: they are never scaled, and have Gemma's usual base or the global one. */
function refuseOtherSlidingRope(text: Json, isGemma: boolean, version: number): void {
  const sliding = objectAt(objectAt(text, 'rope_parameters') ?? {}, 'sliding_attention') ?? {};
  const used = isGemma ? GEMMA_THETA.local : (text.rope_theta ?? 1e4);
  if (typeOf(sliding) === 'default' && (sliding.rope_theta ?? text.rope_local_base_freq ?? used) === used) return;
  const message = `config.json gives the sliding-window layers rotary settings that ExLlamaV${version} cannot follow, so it would run this model wrongly.`;
  throw new Refusal('invalid_config', message);
}
