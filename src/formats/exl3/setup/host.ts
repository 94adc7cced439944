import { join } from 'node:path';
import { listGpus } from '../../../process/gpus.js';
import { outputOf } from '../../../process/setup-steps.js';
import type { Host } from './builds.js';

export async function surveyHost(python: string): Promise<Host> {
  const capabilities = await outputOf('nvidia-smi', '--query-gpu=compute_cap', '--format=csv,noheader');
  return {
    arch: process.arch,
    python: /^Python (\S+)/.exec((await outputOf(python, '--version')) ?? '')?.[1] ?? '',
    glibc: /^glibc (\S+)/.exec((await outputOf('getconf', 'GNU_LIBC_VERSION')) ?? '')?.[1],
    driver: (await listGpus())[0]?.driver,
    capability: capabilities?.match(/^\d+\.\d+$/gm)?.sort((a, b) => Number(a) - Number(b))[0],
    toolkit: await toolkitVersion(),
  };
}

/** Looks for nvcc where torch does. */
async function toolkitVersion(): Promise<string | undefined> {
  const home = process.env.CUDA_HOME ?? process.env.CUDA_PATH;
  for (const nvcc of home ? [join(home, 'bin/nvcc')] : ['nvcc', '/usr/local/cuda/bin/nvcc']) {
    const version = /release (\d+\.\d+)/.exec((await outputOf(nvcc, '--version')) ?? '')?.[1];
    if (version !== undefined) return version;
  }
  return undefined;
}
