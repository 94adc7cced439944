import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Check } from '../../../support/check.js';
import { truncate } from '../../../support/format.js';
import { packagePath } from '../../../support/package.js';
import { runTool } from '../../../process/environment.js';

export interface LlamaCheckout {
  dir: string;
  python: string;
}

const MODEL_MAP = /^TEXT_MODEL_MAP\b[^{]*\{([^}]*)\}/m;
/** The map also has embedding and audio models, which cannot be measured or prompted. */
const GENERATIVE = /"(\w+(?:ForCausalLM|ForConditionalGeneration|LMHeadModel))":/g;
const IMPORT_TIMEOUT_MS = 120_000;

/** Reads the list as text, so that pre-flight starts no Python. It is empty if `dir` is not a checkout. */
export async function architecturesOf({ dir }: LlamaCheckout): Promise<string[]> {
  const text = await readFile(join(dir, 'conversion', '__init__.py'), 'utf8').catch(() => '');
  return [...(MODEL_MAP.exec(text)?.[1] ?? '').matchAll(GENERATIVE)].flatMap(([, name]) => name ?? []);
}

export function converterArguments({ dir }: LlamaCheckout, ...rest: string[]): string[] {
  return ['-B', '-u', packagePath('scripts/python/convert_gguf.py'), dir, ...rest];
}

export async function diagnoseCheckout(checkout: LlamaCheckout): Promise<Check> {
  const name = "llama.cpp's converter";
  const { length } = await architecturesOf(checkout);
  if (length === 0) {
    const fix = 'Point LLAMA_CPP_DIR at a recent checkout of llama.cpp, or unset it.';
    return { name, status: 'fail', detail: `${checkout.dir} has no conversion/__init__.py that lists models.`, fix };
  }
  const { failed, stderr } = await runTool(checkout.python, converterArguments(checkout, '--help'), IMPORT_TIMEOUT_MS);
  if (!failed) return { name, status: 'ok', detail: `${length} architectures (${checkout.dir})` };
  const why = truncate(stderr.split('\n').at(-1) || 'no answer', 200);
  const fix = "Install the checkout's requirements/requirements-convert_hf_to_gguf.txt for PYTHON_BIN.";
  return { name, status: 'fail', detail: `PYTHON_BIN cannot start it (${why}).`, fix };
}
