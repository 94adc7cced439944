import { z } from 'zod';
import type { ModelConfig } from './config.js';
import { parseModelJson } from './json.js';
import { LIMITS } from './limits.js';
import { isRepoId } from './names.js';
import type { Tensor } from './safetensors.js';
import { type Snapshot, readWhole } from './source.js';
import { Refusal } from '../support/errors.js';
import { truncate } from '../support/format.js';

const baseModel = z.string().refine(isRepoId);

/** Tensor names that give a quantized model away when its config does not. */
const TELLTALES: readonly (readonly [RegExp, string])[] = [
  [/\.(qweight|qzeros)$/, 'GPTQ or AWQ'],
  [/\.(SCB|absmax|quant_map)$|\.quant_state\./, 'bitsandbytes'],
  [/\.trellis$/, 'EXL3'],
  [/\.q_weight$/, 'EXL2'],
  [/\.weight_packed$/, 'compressed-tensors'],
  [/_proj\.biases$/, 'MLX'],
];

/** Each field stands alone, so that a `null` in one cannot hide the others. */
const word = z.string().toLowerCase().catch('');
const flag = z.boolean().catch(false);
const quantizationSchema = z.object({
  quant_method: word,
  quant_algo: word,
  format: word,
  load_in_4bit: flag,
  load_in_8bit: flag,
});

export async function refuseAdapter(snapshot: Snapshot): Promise<void> {
  if (snapshot.files.some(({ path }) => path.endsWith('.safetensors') && !path.startsWith('adapter_'))) return;
  const bytes = await readWhole(snapshot, 'adapter_config.json', LIMITS.configBytes);
  if (!bytes) return;
  const adapter = z
    .object({ base_model_name_or_path: baseModel })
    .safeParse(parseModelJson(bytes, 'adapter_config.json'));
  const base = adapter.data?.base_model_name_or_path ?? baseOf(snapshot) ?? 'its base model';
  const message = `${snapshot.id} is a LoRA adapter, not a whole model. Merge it into ${base} and link the result, or quantize ${base} itself.`;
  throw new Refusal('lora_adapter', message);
}

/** FP8 and MXFP4 pass: whether they can be read is each engine's to say. */
export function refuseQuantized(snapshot: Snapshot, config: ModelConfig, tensors: readonly Tensor[] = []): void {
  const method = declaredMethod(config) ?? TELLTALES.find(([name]) => tensors.some((it) => name.test(it.name)))?.[1];
  if (method === undefined) return;
  const base = baseOf(snapshot) ?? 'the original, unquantized model';
  throw new Refusal('already_quantized', `${snapshot.id} is already quantized (${method}). Use ${base} instead.`);
}

function declaredMethod({ raw, text }: ModelConfig): string | undefined {
  if (z.object({ bits: z.number() }).safeParse(raw.quantization).success) return 'MLX';
  const declared = quantizationSchema.safeParse(text.quantization_config ?? raw.quantization_config).data;
  if (!declared) return undefined;
  if (declared.load_in_4bit || declared.load_in_8bit) return 'bitsandbytes';
  const { quant_method: method, quant_algo: algorithm, format } = declared;
  if (method === '' || /fp8|mxfp4/.test(method) || algorithm === 'fp8' || format === 'float-quantized')
    return undefined;
  return /^(gptq|awq|exl\d)$/.test(method) ? method.toUpperCase() : truncate(method, 40);
}

export function baseOf({ id, card }: Snapshot): string | undefined {
  const base = baseModel.safeParse([card.base_model].flat()[0]).data;
  return base?.toLowerCase() === id.toLowerCase() ? undefined : base;
}
