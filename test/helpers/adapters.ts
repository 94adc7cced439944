import { safetensorsFile } from './models.js';

export const QUERY = 'model.layers.0.self_attn.q_proj';

export function f32(shape, valueAt = (at) => 0.01 * Math.sin(at + 1)) {
  const values = Float32Array.from({ length: shape.reduce((a, b) => a * b, 1) }, (_, at) => valueAt(at));
  return { dtype: 'F32', shape, data: new Uint8Array(values.buffer) };
}

export function lora(module, [outputs, inputs], rank = 2) {
  return { [`${module}.lora_A.weight`]: f32([rank, inputs]), [`${module}.lora_B.weight`]: f32([outputs, rank]) };
}

/** As PEFT saves one. By default it fits the tiny model and the sample model. */
export function adapterFiles(config = {}, tensors = lora(QUERY, [256, 256])) {
  const named = Object.entries(tensors).map(([name, tensor]) => [`base_model.model.${name}`, tensor]);
  return {
    'adapter_config.json': JSON.stringify({ peft_type: 'LORA', r: 2, lora_alpha: 4, ...config }),
    'adapter_model.safetensors': safetensorsFile(Object.fromEntries(named)),
  };
}
