import { type Cpu, bindCpu } from './cpu.js';
import { TENSOR_TYPES, type TensorType, rowBytes } from './ggml.js';
import type { Llama } from './library.js';
import { Scratch } from './scratch.js';
import { bindTensors } from './tensor.js';

/** Single-precision numbers, or the bits of BF16 ones, which multiply about twice as fast. */
export type Numbers = Float32Array | Uint16Array;

/** Rows that lie `stride` apart, and may be part of a wider matrix. */
export interface Matrix<Values extends Numbers = Float32Array> {
  values: Values;
  rows: number;
  width: number;
  stride: number;
}

/** ggml's kernels, for work on weights that JavaScript would be too slow for. */
export interface Algebra {
  /** The dot product of each row of `b` with each row of `a`, one row of `b` after another. Valid until the next call. */
  multiply<Values extends Numbers>(a: Matrix<Values>, b: Matrix<Values>): Float32Array;
  /** Rounds to BF16. */
  narrow(values: Float32Array, into: Uint16Array): void;
  /** `importance` weighs each column's error. */
  encode(type: TensorType, values: Float32Array, width: number, importance?: Float32Array): Uint8Array;
  decode(type: TensorType, bytes: Uint8Array, into?: Float32Array): Float32Array;
}

/** Less work than this is not worth waking a second thread for. */
const PARALLEL_PRODUCTS = 2 ** 22;
/** On other processors, ggml has no fast kernel for BF16. */
const MULTIPLIES_BF16 = process.arch === 'x64';

export function matrixOf<Values extends Numbers>(values: Values, width: number): Matrix<Values> {
  return { values, rows: values.length / width, width, stride: width };
}

/** The rows from `top` and the columns from `left`, without a copy. */
export function partOf<Values extends Numbers>(
  { values, stride }: Matrix<Values>,
  top: number,
  rows: number,
  left: number,
  width: number,
): Matrix<Values> {
  return { values: values.subarray(top * stride + left) as Values, rows, width, stride };
}

export function bindAlgebra(llama: Llama, cpu = bindCpu(llama)): Algebra {
  const quantize = llama.bind('size_t ggml_quantize_chunk(int, void *, void *, int64_t, int64_t, int64_t, void *)');
  const narrow = llama.bind('void ggml_fp32_to_bf16_row(void *, void *, int64_t)');
  const decoders = new Map<TensorType, ReturnType<Llama['bind']>>();
  function decoderOf(type: TensorType): ReturnType<Llama['bind']> {
    const name = { F16: 'ggml_fp16_to_fp32_row', BF16: 'ggml_bf16_to_fp32_row' }[type as string];
    const symbol = name ?? `dequantize_row_${type.toLowerCase().replace(/_k$/, '_K')}`;
    const decoder = decoders.get(type) ?? llama.bind(`void ${symbol}(void *, void *, int64_t)`);
    decoders.set(type, decoder);
    return decoder;
  }

  const multiply = bindMultiply(llama, cpu);
  const [wideA, wideB] = [new Scratch(), new Scratch()];
  function widened({ values, rows, width, stride }: Matrix<Numbers>, scratch: Scratch): Matrix {
    const wide = scratch.floats(rows * width);
    for (let row = 0; row < rows; row++)
      decoderOf('BF16')(values.subarray(row * stride), wide.subarray(row * width), width);
    return matrixOf(wide, width);
  }

  return {
    multiply: (a, b) =>
      MULTIPLIES_BF16 || a.values instanceof Float32Array
        ? multiply(a, b)
        : multiply(widened(a, wideA), widened(b, wideB)),
    narrow: (values, into) => void narrow(values, into, values.length),
    encode(type, values, width, importance) {
      const rows = values.length / width;
      const bytes = new Uint8Array(rows * rowBytes(type, width));
      quantize(TENSOR_TYPES[type].id, values, bytes, 0, rows, width, importance ?? null);
      return bytes;
    },
    decode(type, bytes, values = new Float32Array(Math.round(bytes.length / rowBytes(type, 1)))) {
      if (type === 'F32') new Uint8Array(values.buffer, values.byteOffset).set(bytes);
      else decoderOf(type)(bytes, values, Math.round(bytes.length / rowBytes(type, 1)));
      return values;
    },
  };
}

function bindMultiply(llama: Llama, cpu: Cpu): Algebra['multiply'] {
  const newMatrix = llama.bind('void *ggml_new_tensor_2d(void *, int, int64_t, int64_t)');
  const view = llama.bind('void *ggml_view_2d(void *, void *, int64_t, int64_t, size_t, size_t)');
  const product = llama.bind('void *ggml_mul_mat(void *, void *, void *)');
  const tensorAt = bindTensors(llama);
  const [forPacked, forResult] = [new Scratch(), new Scratch()];

  /** The fast kernel takes gaps between the rows of its first operand only. */
  function packed({ values, rows, width, stride }: Matrix<Numbers>): Numbers {
    if (stride === width) return values;
    const copy = values instanceof Float32Array ? forPacked.floats(rows * width) : forPacked.halves(rows * width);
    for (let row = 0; row < rows; row++) copy.set(values.subarray(row * stride, row * stride + width), row * width);
    return copy;
  }

  return (a, b) => {
    const result = forResult.floats(a.rows * b.rows);
    const { id, bytes } = TENSOR_TYPES[a.values instanceof Float32Array ? 'F32' : 'BF16'];
    const threads = a.rows * b.rows * a.width < PARALLEL_PRODUCTS ? 1 : cpu.cores;
    cpu.compute(threads, 1, (context) => {
      const [whole, second] = [newMatrix(context, id, a.stride, a.rows), newMatrix(context, id, b.width, b.rows)];
      tensorAt(whole as bigint).pointAt(a.values);
      tensorAt(second as bigint).pointAt(packed(b));
      const output = product(context, view(context, whole, a.width, a.rows, bytes * a.stride, 0), second) as bigint;
      tensorAt(output).pointAt(result);
      tensorAt(output).setComputed(true);
      return [output];
    });
    return result;
  };
}
