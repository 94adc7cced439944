import koffi from 'koffi';
import { TENSOR_TYPES, type TensorType, rowBytes } from '../ggml.js';
import type { Llama } from './library.js';

/** Where the fields of `struct ggml_tensor` lie, on a 64-bit machine. */
const FIELD = { type: 0, buffer: 8, ne: 16, nb: 48, src: 152, data: 248 };
const STRUCT_BYTES = 336;
/** A GPU's kernels read a little past a tensor's end. */
const PADDING_BYTES = 4096;
const USAGE_WEIGHTS = 1;

/** A tensor of a model or of a graph, in llama.cpp's memory. */
export interface NativeTensor {
  address: bigint;
  name(): string;
  operation(): string;
  typeId: number;
  /** Elements along each axis, the fastest first, and the bytes from one to the next. */
  sizes: Four;
  strides: Four;
  source(index: number): NativeTensor;
  /** The bytes where they are, or a copy if they are on a GPU. Valid until the graph goes on. */
  read(): ArrayBuffer;
  /** Makes a weight read the same weight of another model, and returns the function that undoes that. */
  borrow(other: NativeTensor): () => void;
  /** The same, for a copy of these bytes. */
  replace(type: TensorType, bytes: Uint8Array): () => void;
  /** For a tensor of our own graph, which has no memory yet. */
  pointAt(view: ArrayBufferView): void;
}
type Four = [number, number, number, number];

export function bindTensors(llama: Llama): (address: bigint) => NativeTensor {
  const name = llama.bind('const char *ggml_get_name(void *)');
  const operation = llama.bind('const char *ggml_op_desc(void *)');
  const byteCount = llama.bind('size_t ggml_nbytes(void *)');
  const isHost = llama.bind('bool ggml_backend_buffer_is_host(void *)');
  const download = llama.bind('void ggml_backend_tensor_get(void *, void *, size_t, size_t)');
  const upload = llama.bind('void ggml_backend_tensor_set(void *, void *, size_t, size_t)');
  const memory = {
    kindOf: llama.bind('void *ggml_backend_buffer_get_type(void *)'),
    allocate: llama.bind('void *ggml_backend_buft_alloc_buffer(void *, size_t)'),
    setUsage: llama.bind('void ggml_backend_buffer_set_usage(void *, int)'),
    clear: llama.bind('void ggml_backend_buffer_clear(void *, uint8_t)'),
    start: llama.bind('void *ggml_backend_buffer_get_base(void *)'),
    free: llama.bind('void ggml_backend_buffer_free(void *)'),
  };

  return function tensorAt(address): NativeTensor {
    const struct = new DataView(koffi.view(address, STRUCT_BYTES));
    const word = (at: number): bigint => struct.getBigUint64(at, true);
    const four = (at: number): Four => [0, 8, 16, 24].map((offset) => Number(word(at + offset))) as Four;
    const pointAt = (view: ArrayBufferView): void => struct.setBigUint64(FIELD.data, koffi.address(view), true);
    const fields = new Uint8Array(struct.buffer);
    function saved(): () => void {
      const copy = fields.slice();
      return () => fields.set(copy);
    }
    function read(): ArrayBuffer {
      const length = Number(byteCount(address));
      if (isHost(word(FIELD.buffer))) return koffi.view(word(FIELD.data), length);
      const copy = new ArrayBuffer(length);
      download(address, copy, 0, length);
      return copy;
    }
    return {
      address,
      name: () => String(name(address)),
      operation: () => String(operation(address)),
      typeId: struct.getInt32(FIELD.type, true),
      sizes: four(FIELD.ne),
      strides: four(FIELD.nb),
      source: (index) => tensorAt(word(FIELD.src + 8 * index)),
      read,
      pointAt,
      borrow(other) {
        const restore = saved();
        fields.set(new Uint8Array(koffi.view(other.address, STRUCT_BYTES)));
        return restore;
      },
      replace(type, bytes) {
        const restore = saved();
        const buffer = memory.allocate(memory.kindOf(word(FIELD.buffer)), bytes.length + PADDING_BYTES);
        if (typeof buffer !== 'bigint') throw new Error(`There is no memory for a copy of ${String(name(address))}`);
        memory.setUsage(buffer, USAGE_WEIGHTS);
        memory.clear(buffer, 0);
        const [width, rows, matrices] = four(FIELD.ne);
        const row = rowBytes(type, width);
        for (const [axis, stride] of [TENSOR_TYPES[type].bytes, row, row * rows, row * rows * matrices].entries())
          struct.setBigUint64(FIELD.nb + 8 * axis, BigInt(stride), true);
        struct.setInt32(FIELD.type, TENSOR_TYPES[type].id, true);
        struct.setBigUint64(FIELD.buffer, buffer, true);
        struct.setBigUint64(FIELD.data, memory.start(buffer) as bigint, true);
        upload(address, bytes, 0, bytes.length);
        return () => {
          restore();
          memory.free(buffer);
        };
      },
    };
  };
}
