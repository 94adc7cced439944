import { type Mend, architectureOf, objectAt } from '../../model/mends/mend.js';

/** `transformers` 5 drops a setting of Qwen's vision tower, without which ExLlamaV2 does not load the model. */
export const visionKeys: Mend = {
  code: 'config_keys',
  apply(draft) {
    const vision = objectAt(draft.config, 'vision_config');
    if (!vision || !/^Qwen2(_5_)?VL/.test(architectureOf(draft))) return undefined;
    if (vision.spatial_patch_size !== undefined || vision.patch_size === undefined) return undefined;
    vision.spatial_patch_size = vision.patch_size;
    return 'config.json now gives vision_config.spatial_patch_size, which ExLlamaV2 reads.';
  },
};
