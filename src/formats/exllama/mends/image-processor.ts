import { isDeepStrictEqual } from 'node:util';
import { parseModelJson, stringifyLike } from '../../../model/json.js';
import { LIMITS } from '../../../model/limits.js';
import { type Draft, type Json, type Mend, architectureOf, objectAt } from '../../../model/mends/mend.js';
import { readWhole } from '../../../model/source.js';

const [OWN_FILE, JOINT_FILE] = ['preprocessor_config.json', 'processor_config.json'];
const HALVES = { image_mean: [0.5, 0.5, 0.5], image_std: [0.5, 0.5, 0.5] };
const CLIP = { image_mean: [0.48145466, 0.4578275, 0.40821073], image_std: [0.26862954, 0.26130258, 0.27577711] };
const COMMON = { do_convert_rgb: true, do_rescale: true, do_normalize: true, rescale_factor: 1 / 255, resample: 3 };

interface Family {
  architecture: RegExp;
  /** The processor's names that both loaders take. `transformers` has added and dropped "Fast" over time. */
  types: [string, ...string[]];
  /** Whether the loader wants the settings inside `processor_config.json`. */
  isJoint?: true;
  /** The family's usual settings, for a fine-tune that was saved without its processor. */
  usual?(vision: Json): Json;
}

const qwenPatches = (vision: Json): Json => ({
  patch_size: vision.patch_size,
  temporal_patch_size: vision.temporal_patch_size,
  merge_size: vision.spatial_merge_size,
});

const FAMILIES: Family[] = [
  {
    architecture: /^Gemma3ForConditional/,
    types: ['Gemma3ImageProcessor'],
    usual: ({ image_size: side = 896 }) => ({ ...HALVES, resample: 2, size: { height: side, width: side } }),
  },
  {
    architecture: /^Gemma4ForConditional/,
    types: ['Gemma4ImageProcessor'],
    isJoint: true,
    usual: ({ patch_size, pooling_kernel_size }) => ({
      ...{ do_normalize: false, image_mean: [0, 0, 0], image_std: [1, 1, 1] },
      ...{ max_soft_tokens: 280, patch_size, pooling_kernel_size },
    }),
  },
  {
    architecture: /^Mistral3ForConditional/,
    types: ['PixtralImageProcessor', 'PixtralImageProcessorFast'],
    usual: ({ patch_size, image_size }) => ({ ...CLIP, patch_size, size: { longest_edge: image_size } }),
  },
  {
    architecture: /^Qwen2(_5_)?VLForConditional/,
    types: ['Qwen2VLImageProcessor', 'Qwen2_5_VLImageProcessor'],
    usual: (vision) => ({ ...CLIP, ...qwenPatches(vision), min_pixels: 56 ** 2, max_pixels: 3584 ** 2 }),
  },
  {
    architecture: /^Qwen3(VL|_5)(Moe)?ForConditional/,
    types: ['Qwen2VLImageProcessorFast'],
    usual: (vision) => ({ ...HALVES, ...qwenPatches(vision), size: { shortest_edge: 2 ** 16, longest_edge: 2 ** 24 } }),
  },
  { architecture: /^Glm4v(Moe)?ForConditional/, types: ['Glm4vImageProcessor', 'Glm46VImageProcessor'] },
];

/** ExLlama reads a vision model's image settings even to load its text, and from one particular file. */
export function imageProcessor(version: 2 | 3): Mend {
  return {
    code: 'image_processor',
    async apply(draft) {
      const family = FAMILIES.find(({ architecture }) => architecture.test(architectureOf(draft)));
      if (!family) return undefined;
      const [own, joint] = [await readJson(draft, OWN_FILE), await readJson(draft, JOINT_FILE)];
      const nested = joint.json && objectAt(joint.json, 'image_processor');
      const [seen, other] = family.isJoint ? [nested, own.json] : [own.json, nested];
      const usual = family.usual?.(objectAt(draft.config, 'vision_config') ?? {});
      const given = seen ?? other ?? (usual && { ...COMMON, ...usual });
      if (!given || (seen && family.isJoint)) return undefined;

      const settings = { ...given, image_processor_type: knownType(family, given.image_processor_type) };
      const size = objectAt(given, 'size');
      if (version === 2 && usual?.max_pixels && !given.max_pixels && size)
        Object.assign(settings, { min_pixels: size.shortest_edge, max_pixels: size.longest_edge });
      if (isDeepStrictEqual(settings, seen)) return undefined;

      const path = family.isJoint ? JOINT_FILE : OWN_FILE;
      const content = family.isJoint ? { ...joint.json, image_processor: settings } : settings;
      draft.files.set(path, Buffer.from(stringifyLike(content, own.text + joint.text)));
      return (seen ?? other)
        ? `The image settings were written to ${path} as ExLlama reads them.`
        : `The source has no image settings, which ExLlama needs, so ${path} was written with the family's usual ones.`;
    },
  };
}

/** Another kind of processor keeps its name. */
function knownType({ types }: Family, type: unknown): unknown {
  if (typeof type !== 'string') return types[0];
  const stem = (name: string): string => name.replace(/(Fast|Pil)$/, '');
  return types.includes(type) ? type : (types.find((it) => stem(it) === stem(type)) ?? type);
}

async function readJson({ snapshot }: Draft, path: string): Promise<{ json?: Json; text: string }> {
  const bytes = await readWhole(snapshot, path, LIMITS.configBytes);
  return { json: bytes && objectAt({ file: parseModelJson(bytes, path) }, 'file'), text: bytes?.toString() ?? '' };
}
