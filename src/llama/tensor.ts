import koffi from 'koffi';
import { TENSOR_TYPES, type TensorType, rowBytes } from './ggml.js';
import type { Llama } from './library.js';

/** Where the fields of `struct ggml_tensor` lie, on a 64-bit machine. */
const FIELD = { type: 0, buffer: 8, ne: 16, nb: 48, flags: 148, src: 152, viewOf: 232, data: 248 };
const FLAG = { input: 1, computed: 16 };
const MAX_SOURCES = 10;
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
  sources(): NativeTensor[];
  /** The tensor whose memory this one shows, which is itself unless it is a view. */
  owner(): NativeTensor;
  /** Whether llama.cpp fills it in for each batch. */
  isInput(): boolean;
  /** A graph passes over the nodes for which this is false. */
  isComputed(): boolean;
  setComputed(isComputed: boolean): void;
  /** The bytes where they are, or a copy if they are on a GPU. Valid until the graph goes on. */
  read(): ArrayBuffer;
  /** Gives a weight a second version, from a copy of these bytes. */
  alternative(type: TensorType, bytes: Uint8Array): Alternative;
  /** For a tensor of our own graph, which has no memory yet. */
  pointAt(view: ArrayBufferView): void;
}
type Four = [number, number, number, number];

export interface Alternative {
  /** Makes the weight read this version, or its own again. */
  use(isUsed: boolean): void;
  free(): void;
}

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
    const flags = (): number => struct.getInt32(FIELD.flags, true);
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
      sources: () =>
        Array.from({ length: MAX_SOURCES }, (_, index) => word(FIELD.src + 8 * index))
          .filter(Boolean)
          .map(tensorAt),
      owner: () => tensorAt(word(FIELD.viewOf) || address),
      isInput: () => (flags() & FLAG.input) !== 0,
      isComputed: () => (flags() & FLAG.computed) !== 0,
      setComputed: (isComputed) =>
        struct.setInt32(FIELD.flags, isComputed ? flags() | FLAG.computed : flags() & ~FLAG.computed, true),
      read,
      pointAt,
      alternative(type, bytes) {
        const own = fields.slice();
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
        const other = fields.slice();
        fields.set(own);
        return {
          use: (isUsed) => fields.set(isUsed ? other : own),
          free() {
            fields.set(own);
            memory.free(buffer);
          },
        };
      },
    };
  };
}
