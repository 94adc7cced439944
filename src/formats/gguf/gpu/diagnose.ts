import type { Check } from '../../../support/check.js';
import { textForOperators } from '../../../support/errors.js';
import { probe } from '../probe.js';
import { buildsForDevices } from './builds.js';

/** Says nothing on a machine that has no GPU and is not set up for one. */
export async function diagnoseGpu(library: string | undefined): Promise<Check[]> {
  const name = 'GGUF on the GPU';
  if (library === undefined) {
    const detail = 'not set up, so GGUFs are calibrated and measured on the CPU';
    const hasDevice = (await buildsForDevices()).length > 0;
    return hasDevice ? [{ name, status: 'warn', detail, fix: 'Run quantsmith setup gguf.' }] : [];
  }
  const found = await probe(library);
  if (found.available) return [{ name, status: 'ok', detail: found.devices.join(', ') }];
  const fix = 'Run quantsmith setup gguf again, or empty LLAMA_CPP_GPU_LIBRARY. Until then the CPU does the work.';
  return [{ name, status: 'warn', detail: textForOperators(found), fix }];
}
