import koffi from 'koffi';
import { physicalCores } from './cores.js';
import type { Llama } from './library.js';

/** ggml's CPU backend. */
export interface Cpu {
  cores: number;
  /** Threads that outlast a graph. Without them, ggml starts new ones for every graph, and for every stop in one. */
  pool: unknown;
  /** Computes up to `count` nodes in their order. `nodesOf` may make them in the context that it is given. */
  compute(threads: number, count: number, nodesOf: (context: unknown) => bigint[]): void;
}

/** More than `struct ggml_threadpool_params` takes. */
const POOL_PARAMS_BYTES = 1024;
/** More than a graph takes for itself and a few new tensors, and for each node. */
const GRAPH_BYTES = { fixed: 2 ** 14, node: 128 };

const contextParams = koffi.struct({ size: 'size_t', memory: 'void *', no_alloc: 'bool' });
koffi.alias('init_params', contextParams);

export function bindCpu(llama: Llama, cores = physicalCores()): Cpu {
  const device = llama.bind('void *ggml_backend_dev_by_type(int)')(0);
  const registry = llama.bind('void *ggml_backend_dev_backend_reg(void *)')(device);
  const addressOf = llama.bind('void *ggml_backend_reg_get_proc_address(void *, const char *)');
  /** Binds a function that only this backend has. */
  const bind = (name: string, result: string, parameters: string[]): ReturnType<Llama['bind']> =>
    koffi.decode(addressOf(registry, name), koffi.proto(result, parameters)) as ReturnType<Llama['bind']>;

  const params = Buffer.alloc(POOL_PARAMS_BYTES);
  llama.bind('void ggml_threadpool_params_init(void *, int)')(params, cores);
  const pool = bind('ggml_threadpool_new', 'void *', ['void *'])(params);
  const backend = llama.bind('void *ggml_backend_dev_init(void *, void *)')(device, null);
  bind('ggml_backend_cpu_set_threadpool', 'void', ['void *', 'void *'])(backend, pool);

  const setThreads = bind('ggml_backend_set_n_threads', 'void', ['void *', 'int']);
  const [init, free] = [llama.bind('void *ggml_init(init_params)'), llama.bind('void ggml_free(void *)')];
  const newGraph = llama.bind('void *ggml_new_graph_custom(void *, size_t, bool)');
  const addNode = llama.bind('void ggml_graph_add_node(void *, void *)');
  const run = llama.bind('int ggml_backend_graph_compute(void *, void *)');

  return {
    cores,
    pool,
    compute(threads, count, nodesOf) {
      const context = init({ size: GRAPH_BYTES.fixed + count * GRAPH_BYTES.node, memory: null, no_alloc: true });
      try {
        const graph = newGraph(context, Math.max(1, count), false);
        for (const node of nodesOf(context)) addNode(graph, node);
        setThreads(backend, threads);
        const status = run(backend, graph);
        if (status !== 0) throw new Error(`ggml could not compute a graph (status ${String(status)})`);
      } finally {
        free(context);
      }
    },
  };
}
