import { Refusal } from '../../support/errors.js';
import { type Mend, renameTensors } from './mend.js';

/** What `torch.compile`, FSDP and activation checkpointing put anywhere in a name. */
const INNER_WRAPPERS = /(?<=^|\.)(_orig_mod|_fsdp_wrapped_module|_checkpoint_wrapped_module)\./g;
/** What DDP, PEFT and TRL put before it. */
const OUTER_WRAPPERS = /^((module|base_model\.model|pretrained_model)\.)+/;
/** Some trainers repeat a level each time that they save. */
const REPEATED = /^(model\.)(model\.)+(?=layers|embed_tokens|norm)|(language_model\.)(language_model\.)+/;

export const tensorNames: Mend = {
  code: 'tensor_names',
  apply(draft) {
    if (draft.tensors.some(({ name }) => /\.lora_(embedding_)?[AB](\.|$)/.test(name) && /\.default(\.|$)/.test(name))) {
      const message =
        "The weights hold a LoRA adapter that was never merged into them. Ask the model's author to call merge_and_unload before saving.";
      throw new Refusal('lora_adapter', message);
    }
    const unwrapped = renameTensors(draft, (name) =>
      name.replace(INNER_WRAPPERS, '').replace(OUTER_WRAPPERS, '').replace(REPEATED, '$1$3'),
    );
    // `AutoModel` saves the decoder alone, whose names lack the prefix that the whole model gives them.
    const isBare = draft.tensors.some(({ name }) => name === 'embed_tokens.weight');
    const prefixed = renameTensors(draft, (name) =>
      isBare && !/^(lm_head|model|mtp|v_head|score)\./.test(name) ? `model.${name}` : name,
    );
    const example = unwrapped ?? prefixed;
    return example && `Tensors were given the names that the architecture uses: ${example[0]} became ${example[1]}.`;
  },
};
