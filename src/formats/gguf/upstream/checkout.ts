import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Check } from '../../../support/check.js';
import { truncate } from '../../../support/format.js';
import { packagePath } from '../../../support/package.js';
import { runTool } from '../../../process/environment.js';
import { bundledRelease, installedRelease } from '../../../llama/release.js';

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

/** Starts the converter as a job would, and returns its last words if it fails. */
export async function whyNotStarting(checkout: LlamaCheckout): Promise<string | undefined> {
  const run = await runTool(checkout.python, converterArguments(checkout, '--help'), IMPORT_TIMEOUT_MS);
  if (!run.failed) return undefined;
  return truncate(run.stderr.split('\n').at(-1) || (run.code === 'ENOENT' ? 'no such file' : 'no answer'), 200);
}

export async function diagnoseCheckout(checkout: LlamaCheckout | undefined): Promise<Check> {
  const name = "llama.cpp's converter";
  const setUp = 'Run quantsmith setup gguf';
  if (!checkout) {
    const detail = 'not installed, so only the architectures of the built-in converter become GGUFs';
    return { name, status: 'warn', detail, fix: `${setUp}.` };
  }
  const { dir, python } = checkout;
  const { length } = await architecturesOf(checkout);
  if (length === 0) {
    const fix = `${setUp}, or point LLAMA_CPP_DIR at a recent checkout of llama.cpp.`;
    return { name, status: 'fail', detail: `${dir} has no conversion/__init__.py that lists models.`, fix };
  }
  const why = await whyNotStarting(checkout);
  if (why !== undefined) {
    const fix = `${setUp}, or set LLAMA_CPP_PYTHON to a Python that has the checkout's requirements.`;
    return { name, status: 'fail', detail: `${python} cannot start it (${why}).`, fix };
  }
  const [installed, bundled] = [await installedRelease(dir), bundledRelease()];
  if (installed !== undefined && installed !== bundled) {
    const detail = `${dir} is from node-llama-cpp ${installed}, and the libraries are from ${bundled}`;
    return { name, status: 'warn', detail, fix: `${setUp} again.` };
  }
  return { name, status: 'ok', detail: `${length} architectures (${dir})` };
}
