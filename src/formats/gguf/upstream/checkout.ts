import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { bundledRelease, installedRelease } from '../../../llama/release.js';
import { type ModelConfig, architecturesIn } from '../../../model/config.js';
import { runTool } from '../../../process/environment.js';
import type { Check } from '../../../support/check.js';
import { truncate } from '../../../support/format.js';
import { packagePath } from '../../../support/package.js';

export interface LlamaCheckout {
  dir: string;
  python: string;
}

const MODEL_MAPS = /^(TEXT|MMPROJ)_MODEL_MAP\b[^{]*\{([^}]*)\}/gm;
const IMPORT_TIMEOUT_MS = 120_000;

/**
 * Every name that the converter has a class for, or those that it has a projector for. A model that has none of them is
 * beyond it, and a rehearsal decides on the others. It is empty if `dir` is not a checkout.
 */
export async function architecturesOf({ dir }: LlamaCheckout, only?: 'MMPROJ'): Promise<string[]> {
  // Importing the package would take seconds, as it loads torch.
  const text = await readFile(join(dir, 'conversion', '__init__.py'), 'utf8').catch(() => '');
  const maps = [...text.matchAll(MODEL_MAPS)].filter(([, kind]) => kind === (only ?? kind));
  return [...new Set(maps.flatMap(([, , entries = '']) => entries.match(/(?<=")\w+(?=":)/g) ?? []))];
}

export function namesAny(config: ModelConfig, architectures: readonly string[]): boolean {
  return [...config.architectures, ...architecturesIn(config.raw)].some((it) => architectures.includes(it));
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
