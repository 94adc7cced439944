import koffi from 'koffi';
import { physicalCores } from './cores.js';
import type { Llama } from './library.js';

/** ggml's CPU backend. */
export interface Cpu {
  device: unknown;
  cores: number;
  /** Threads that outlast a graph. Without them, ggml starts new ones for every graph, and for every stop in one. */
  pool: unknown;
  /** Binds a function that only this backend has, by its name and its C type. */
  bind(name: string, result: string, parameters: string[]): (...args: unknown[]) => unknown;
}

/** More than `struct ggml_threadpool_params` takes. */
const POOL_PARAMS_BYTES = 1024;

export function bindCpu(llama: Llama): Cpu {
  const device = llama.bind('void *ggml_backend_dev_by_type(int)')(0);
  const registry = llama.bind('void *ggml_backend_dev_backend_reg(void *)')(device);
  const addressOf = llama.bind('void *ggml_backend_reg_get_proc_address(void *, const char *)');
  const bind: Cpu['bind'] = (name, result, parameters) =>
    koffi.decode(addressOf(registry, name), koffi.proto(result, parameters)) as (...args: unknown[]) => unknown;
  const [cores, params] = [physicalCores(), Buffer.alloc(POOL_PARAMS_BYTES)];
  llama.bind('void ggml_threadpool_params_init(void *, int)')(params, cores);
  return { device, cores, pool: bind('ggml_threadpool_new', 'void *', ['void *'])(params), bind };
}
