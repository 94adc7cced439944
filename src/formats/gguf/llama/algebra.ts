import koffi from 'koffi';
import { TENSOR_TYPES, type TensorType, rowBytes } from '../ggml.js';
import { type Cpu, bindCpu } from './cpu.js';
import type { Llama } from './library.js';
import { bindTensors } from './tensor.js';

/** Rows of single-precision numbers, `stride` apart, which may be part of a wider matrix. */
export interface Matrix {
  values: Float32Array;
  rows: number;
  width: number;
  stride: number;
}

/** ggml's kernels, for work on weights that JavaScript would be too slow for. */
export interface Algebra {
  /** The dot product of each row of `b` with each row of `a`, one row of `b` after another. Valid until the next call. */
  multiply(a: Matrix, b: Matrix): Float32Array;
  /** `importance` weighs each column's error. */
  encode(type: TensorType, values: Float32Array, width: number, importance?: Float32Array): Promise<Uint8Array>;
  decode(type: TensorType, bytes: Uint8Array): Float32Array;
}

/** Less work than this is not worth waking a second thread for. */
const PARALLEL = { products: 2 ** 22, weights: 2 ** 15 };
const GRAPH_BYTES = 2 ** 16;

export function matrixOf(values: Float32Array, width: number): Matrix {
  return { values, rows: values.length / width, width, stride: width };
}

/** The rows from `top` and the columns from `left`, without a copy. */
export function partOf({ values, stride }: Matrix, top: number, rows: number, left: number, width: number): Matrix {
  return { values: values.subarray(top * stride + left), rows, width, stride };
}

export function bindAlgebra(llama: Llama, cpu = bindCpu(llama)): Algebra {
  const { cores } = cpu;
  const quantize = llama.bindAsync(
    'size_t ggml_quantize_chunk(int, void *, void *, int64_t, int64_t, int64_t, void *)',
  );
  const decoders = new Map<TensorType, ReturnType<Llama['bind']>>();
  function decoderOf(type: TensorType): ReturnType<Llama['bind']> {
    const name = { F16: 'ggml_fp16_to_fp32_row', BF16: 'ggml_bf16_to_fp32_row' }[type as string];
    const symbol = name ?? `dequantize_row_${type.toLowerCase().replace(/_k$/, '_K')}`;
    const decoder = decoders.get(type) ?? llama.bind(`void ${symbol}(void *, void *, int64_t)`);
    decoders.set(type, decoder);
    return decoder;
  }

  return {
    multiply: bindMultiply(llama, cpu),
    async encode(type, values, width, importance) {
      const rows = values.length / width;
      const bytes = new Uint8Array(rows * rowBytes(type, width));
      const step = Math.ceil(rows / Math.min(cores, Math.ceil(values.length / PARALLEL.weights)));
      const parts = [];
      for (let row = 0; row < rows; row += step) {
        const count = Math.min(step, rows - row);
        parts.push(quantize(TENSOR_TYPES[type].id, values, bytes, row * width, count, width, importance ?? null));
      }
      await Promise.all(parts);
      return bytes;
    },
    decode(type, bytes) {
      if (type === 'F32') return new Float32Array(Uint8Array.from(bytes).buffer);
      const values = new Float32Array(bytes.length / rowBytes(type, 1));
      decoderOf(type)(bytes, values, values.length);
      return values;
    },
  };
}

function bindMultiply(llama: Llama, cpu: Cpu): Algebra['multiply'] {
  koffi.struct('init_params', { size: 'size_t', memory: 'void *', no_alloc: 'bool' });
  const [init, free] = [llama.bind('void *ggml_init(init_params)'), llama.bind('void ggml_free(void *)')];
  const newMatrix = llama.bind('void *ggml_new_tensor_2d(void *, int, int64_t, int64_t)');
  const view = llama.bind('void *ggml_view_2d(void *, void *, int64_t, int64_t, size_t, size_t)');
  const product = llama.bind('void *ggml_mul_mat(void *, void *, void *)');
  const newGraph = llama.bind('void *ggml_new_graph_custom(void *, size_t, bool)');
  const expand = llama.bind('void ggml_build_forward_expand(void *, void *)');
  const compute = llama.bind('int ggml_backend_graph_compute(void *, void *)');
  const backend = llama.bind('void *ggml_backend_dev_init(void *, void *)')(cpu.device, null);
  const setThreads = cpu.bind('ggml_backend_set_n_threads', 'void', ['void *', 'int']);
  cpu.bind('ggml_backend_cpu_set_threadpool', 'void', ['void *', 'void *'])(backend, cpu.pool);
  const tensorAt = bindTensors(llama);
  let [packed, result] = [new Float32Array(), new Float32Array()];

  return (a, b) => {
    if (result.length < a.rows * b.rows) result = new Float32Array(a.rows * b.rows);
    // The fast kernel takes gaps between the rows of its first operand only.
    if (packed.length < b.rows * b.width) packed = new Float32Array(b.rows * b.width);
    for (let row = 0; row < b.rows; row++)
      packed.set(b.values.subarray(row * b.stride, row * b.stride + b.width), row * b.width);

    const context = init({ size: GRAPH_BYTES, memory: null, no_alloc: true });
    const [whole, second] = [newMatrix(context, 0, a.stride, a.rows), newMatrix(context, 0, b.width, b.rows)];
    tensorAt(whole as bigint).pointAt(a.values);
    tensorAt(second as bigint).pointAt(packed);
    const output = product(context, view(context, whole, a.width, a.rows, 4 * a.stride, 0), second);
    tensorAt(output as bigint).pointAt(result);
    const graph = newGraph(context, 8, false);
    expand(graph, output);
    setThreads(backend, a.rows * b.rows * a.width < PARALLEL.products ? 1 : cpu.cores);
    const status = compute(backend, graph);
    free(context);
    if (status !== 0) throw new Error(`ggml could not multiply two matrices (status ${String(status)})`);
    return result.subarray(0, a.rows * b.rows);
  };
}
