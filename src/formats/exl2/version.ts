import { join } from 'node:path';
import type { Explanation } from '../../support/errors.js';
import { exists } from '../../support/files.js';
import type { ConverterVersion } from '../engine.js';
import { readVersion } from '../exllama/python.js';

const CAUSAL = `
  Cohere Cohere2 Dbrx GPTBigCode Gemma Gemma2 Gemmoe Glm4 Granite Index InternLM2 Llama MiniCPM Mistral Mixtral Orion
  Phi3 Qwen2 Qwen3 Qwen3Moe Starcoder2 Yi`;

/** The only version that we run. It would read any other architecture as a Llama, with just a warning. */
export const SUPPORTED: ConverterVersion = {
  version: '0.3.2',
  architectures: [
    ...(CAUSAL.match(/\w+/g) ?? []).map((name) => `${name}ForCausalLM`),
    ...['Gemma3', 'Mistral3', 'Qwen2VL', 'Qwen2_5_VL'].map((name) => `${name}ForConditionalGeneration`),
    'GPT2LMHeadModel',
  ],
};

export async function whyUnusable(dir: string | undefined): Promise<Explanation | undefined> {
  const summary = 'ExLlamaV2 is not set up on this machine.';
  if (!dir) return { summary, operatorAdvice: 'EXLLAMAV2_DIR is not set.' };
  const version = await readVersion(join(dir, 'exllamav2'));
  if (version === undefined || !(await exists(join(dir, 'exllamav2/conversion/convert_exl2.py'))))
    return { summary, operatorAdvice: 'EXLLAMAV2_DIR does not hold the exllamav2 package.' };
  if (version === SUPPORTED.version) return undefined;
  return {
    summary,
    operatorAdvice: `EXLLAMAV2_DIR holds ExLlamaV2 ${version}, and only ${SUPPORTED.version} is supported.`,
  };
}
