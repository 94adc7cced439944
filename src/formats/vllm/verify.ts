import { z } from 'zod';
import { isFloatType } from '../../model/floats.js';
import type { Json } from '../../model/mends/mend.js';
import { sum } from '../../support/format.js';
import type { Output } from '../engine.js';
import { badOutput, checkLayers } from '../folder/output.js';
import { readOutput } from '../folder/read-output.js';
import type { Task } from '../task.js';
import { WHOLE } from './layers.js';
import { VLLM_TYPES } from './types.js';

const settingsSchema = z.object({
  quant_method: z.literal('compressed-tensors'),
  quantization_status: z.literal('compressed'),
  format: z.string(),
  config_groups: z.record(z.string(), z.object({ weights: z.object({ num_bits: z.int(), type: z.string() }) })),
});

/** vLLM makes one matrix of each of these sets, and of all of a layer's routed experts. */
const FUSED = [
  /[qkv]_proj$/,
  /(gate|up)_proj$/,
  /in_proj_(qkv|z)$/,
  /(q_a_proj|kv_a_proj_with_mqa)$/,
  /(?<=\.experts\.)\d+\..*$/,
];

/** The name of the type that a config describes, or of its format if it is none of ours. */
export function typeNameIn({ quantization_config: given }: Json): string | undefined {
  const settings = settingsSchema.safeParse(given).data;
  const groups = Object.values(settings?.config_groups ?? {});
  const [name] =
    Object.entries(VLLM_TYPES).find(
      ([, { bits, weights }]) =>
        weights.format === settings?.format &&
        groups.length > 0 &&
        groups.every((it) => it.weights.num_bits === bits && it.weights.type === weights.type),
    ) ?? [];
  return name ?? settings?.format;
}

export async function verifyVllm({ outDir, recipe }: Task): Promise<Output> {
  const { config, tensors, files } = await readOutput(outDir);
  if (typeNameIn(config.raw) !== recipe.label) throw badOutput(`config.json does not describe ${recipe.label}`);

  const byName = new Map(tensors.map((it) => [it.name, it]));
  const quantized = tensors.flatMap(({ name }) => /^(.*)\.weight_scale$/.exec(name)?.[1] ?? []);
  const weightsOf = (path: string): number => {
    const stored = byName.get(`${path}.weight_packed`) ?? byName.get(`${path}.weight`);
    if (!stored || isFloatType(stored.dtype)) throw badOutput(`${path} has scales, but no quantized weights`);
    return (8 * stored.sizeBytes) / recipe.bits;
  };
  const weights = sum(quantized.map(weightsOf));
  checkLayers(
    quantized.map((name) => ({ name })),
    config,
  );

  const spoiled = quantized.find((path) => WHOLE.test(path));
  if (spoiled) throw badOutput(`${spoiled} is quantized, and vLLM needs it whole`);
  const isQuantized = new Set(quantized);
  const setsOf = (path: string): string[] =>
    FUSED.flatMap((it, at) => (it.test(path) ? path.replace(it, `<${at}>`) : []));
  const quantizedSets = new Set(quantized.flatMap(setsOf));
  const whole = tensors
    .flatMap(({ name }) => /^(.*)\.weight$/.exec(name)?.[1] ?? [])
    .filter((it) => !isQuantized.has(it));
  const odd = whole.find((path) => setsOf(path).some((it) => quantizedSets.has(it)));
  if (odd) throw badOutput(`${odd} is whole, and vLLM fuses it with a quantized layer`);

  const stored = tensors.filter(({ name }) => isQuantized.has(name.replace(/\.weight(_\w+)?$/, '')));
  return { files, bitsPerWeight: (8 * sum(stored.map((it) => it.sizeBytes))) / weights };
}
