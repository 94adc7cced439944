import { type Mend, architectureOf, renameTensors } from '../../../model/mends/mend.js';

type Rename = [from: RegExp, to: string];

/** `transformers` loads several layouts of each of these. ExLlama knows the one that the vendor first published. */
const RENAMES: [architecture: RegExp, Rename[]][] = [
  [
    /^Gemma3ForConditional/,
    [
      [/^model\.language_model\.(model\.)?/, 'language_model.model.'],
      [/^lm_head\./, 'language_model.lm_head.'],
      [/^model\.(?=vision_tower|multi_modal_projector)/, ''],
      [/^model\./, 'language_model.model.'],
      [/^vision_tower\.(?!vision_model\.)/, 'vision_tower.vision_model.'],
    ],
  ],
  [/^(Gemma4ForConditional|Qwen3_5)/, [[/^model\.(?=layers|embed_tokens|norm)/, 'model.language_model.']]],
  [/^Qwen3(_5|VL)/, [[/^(model\.language_model\.)?visual\./, 'model.visual.']]],
  [
    /^Qwen2(_5_)?VL/,
    [
      [/^model\.(language_model\.)?visual\./, 'visual.'],
      [/^model\.language_model\./, 'model.'],
    ],
  ],
  [
    /^NemotronHFor/,
    [
      [/^model\./, 'backbone.'],
      [/^backbone\.embedding\./, 'backbone.embeddings.'],
    ],
  ],
];

export const familyTensorNames: Mend = {
  code: 'family_tensor_names',
  apply(draft) {
    const renames = RENAMES.flatMap(([family, its]) => (family.test(architectureOf(draft)) ? its : []));
    const example = renameTensors(draft, (name) => renames.reduce((it, [from, to]) => it.replace(from, to), name));
    return example && `Tensors were given the names that ExLlama looks for: ${example[0]} became ${example[1]}.`;
  },
};
