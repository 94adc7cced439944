import { z } from 'zod';
import { isAdapter } from './adapter/files.js';
import type { ModelConfig } from './config.js';
import { isRepoId } from './names.js';
import type { Tensor } from './safetensors.js';
import type { Snapshot } from './source.js';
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

/** An adapter is laid over its base before it gets here, so this one is itself meant as a base. */
export function refuseAdapter(snapshot: Snapshot): void {
  if (snapshot.base || !isAdapter(snapshot)) return;
  const message = `${snapshot.id} is a LoRA adapter, and cannot be the base of another. Merge the two yourself, or name a whole model as the base.`;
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

/** The codes of the refusals of a repo that holds someone's quants. */
export const HOLDS_QUANTS = ['gguf_only', 'already_quantized'];

/** Whether a repo's tags on the Hub say that it holds quants. */
export function isTaggedAsQuant(tags: readonly string[]): boolean {
  const quantTag = /^(base_model:quantized:.*|quantsmith|gptq|awq|exl[23]|bitsandbytes|[2-6]-bit)$/;
  return tags.some((it) => quantTag.test(it)) || (tags.includes('gguf') && !tags.includes('safetensors'));
}
