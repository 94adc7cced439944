import { readdir } from 'node:fs/promises';
import { listGpus } from '../../../process/gpus.js';

/** One of llama.cpp's GPU backends, as npm has it. Each plugs into the libraries that `npm ci` installs. */
export interface GpuBuild {
  name: string;
  kind: 'cuda' | 'vulkan';
  package: string;
  file: string;
  /** The system's libraries that it links to. */
  needs: string[];
}

/** Fastest first. */
const BUILDS: readonly GpuBuild[] = [
  {
    name: 'cuda-13',
    kind: 'cuda',
    package: '@node-llama-cpp/linux-x64-cuda',
    file: 'package/bins/linux-x64-cuda/libggml-cuda.so',
    needs: ['libcudart.so.13', 'libcublas.so.13'],
  },
  {
    name: 'cuda-12',
    kind: 'cuda',
    package: '@node-llama-cpp/linux-x64-cuda-ext',
    file: 'package/bins/linux-x64-cuda/fallback/libggml-cuda.so',
    needs: ['libcudart.so.12', 'libcublas.so.12'],
  },
  {
    name: 'vulkan',
    kind: 'vulkan',
    package: '@node-llama-cpp/linux-x64-vulkan',
    file: 'package/bins/linux-x64-vulkan/libggml-vulkan.so',
    needs: ['libvulkan.so.1'],
  },
];

export function buildsOfKind(...kinds: GpuBuild['kind'][]): GpuBuild[] {
  const isBuiltFor = process.platform === 'linux' && process.arch === 'x64';
  return isBuiltFor ? BUILDS.filter(({ kind }) => kinds.includes(kind)) : [];
}

/** The builds that this machine's devices could run, given their system libraries. */
export async function buildsForDevices(): Promise<GpuBuild[]> {
  if ((await listGpus()).length > 0) return buildsOfKind('cuda', 'vulkan');
  const nodes = await readdir('/dev/dri').catch(() => []);
  // llama.cpp uses a software device only when that variable names it.
  const hasDevice = nodes.some((name) => name.startsWith('renderD')) || 'GGML_VK_VISIBLE_DEVICES' in process.env;
  return hasDevice ? buildsOfKind('vulkan') : [];
}
