import { TENSOR_TYPES } from './ggml.js';
import type { Llama } from './library.js';

/** The product of two squares of ones has this number everywhere. */
const SIZE = 32;
const CONTEXT_BYTES = 2 ** 20;

/** Whether a device gets a small matrix product right. Counting devices does not show that a build has code for them. */
export function multipliesOn(llama: Llama, device: unknown): boolean {
  const backend = llama.bind('void *ggml_backend_dev_init(void *, void *)')(device, null);
  if (!backend) return false;
  const context = llama.bind('void *ggml_init(init_params)')({ size: CONTEXT_BYTES, memory: null, no_alloc: true });
  const square = llama.bind('void *ggml_new_tensor_2d(void *, int, int64_t, int64_t)')(
    context,
    TENSOR_TYPES.F32.id,
    SIZE,
    SIZE,
  );
  const product = llama.bind('void *ggml_mul_mat(void *, void *, void *)')(context, square, square);
  const graph = llama.bind('void *ggml_new_graph(void *)')(context);
  llama.bind('void ggml_build_forward_expand(void *, void *)')(graph, product);
  if (!llama.bind('void *ggml_backend_alloc_ctx_tensors(void *, void *)')(context, backend)) return false;

  const values = new Float32Array(SIZE * SIZE).fill(1);
  llama.bind('void ggml_backend_tensor_set(void *, void *, size_t, size_t)')(square, values, 0, values.byteLength);
  if (llama.bind('int ggml_backend_graph_compute(void *, void *)')(backend, graph) !== 0) return false;
  llama.bind('void ggml_backend_tensor_get(void *, void *, size_t, size_t)')(product, values, 0, values.byteLength);
  // Only the probe calls this, and it then exits, so nothing is freed.
  return values.every((value) => value === SIZE);
}
