import { isDeepStrictEqual } from 'node:util';
import koffi from 'koffi';
import { GGUF_TYPES, type GgufType } from '../types.js';
import { SLAB_BYTES, TENSOR_TYPES, type TensorType } from '../ggml.js';
import { unavailable, type Llama } from './library.js';

export interface Quantization {
  input: string;
  output: string;
  fileType: GgufType;
  /** Logs the type that each tensor would get, and reads no weights. */
  dryRun?: boolean;
  /** This applies to the embedding if there is no separate output tensor. */
  headType: TensorType;
}

/** `GGML_TYPE_COUNT`, which stands for "llama.cpp chooses". */
const ANY_TYPE = 43;

/** `llama_model_quantize_params`: each field with its C type and its default. */
const FIELDS = [
  ['nthread', 'int32_t', 0],
  ['ftype', 'int', GGUF_TYPES.Q8_0.id],
  ['output_tensor_type', 'int', ANY_TYPE],
  ['token_embedding_type', 'int', ANY_TYPE],
  ['allow_requantize', 'bool', false],
  ['quantize_output_tensor', 'bool', true],
  ['only_copy', 'bool', false],
  ['pure', 'bool', false],
  ['keep_split', 'bool', false],
  ['dry_run', 'bool', false],
  ['imatrix', 'void *', null],
  ['kv_overrides', 'void *', null],
  ['tt_overrides', 'void *', null],
  ['prune_layers', 'void *', null],
  ['max_buf_size', 'size_t', 8 * 2 ** 30],
] as const;

/** Binds llama.cpp's quantizer, which blocks, logs each tensor to stderr, and tells whether it succeeded. */
export function bindQuantizer(llama: Llama): (quantization: Quantization) => boolean {
  koffi.struct('quantize_params', Object.fromEntries(FIELDS.map(([name, type]) => [name, type])));
  const defaults = Object.fromEntries(FIELDS.map(([name, , value]) => [name, value]));
  // The struct changes between versions, and a shifted field would quietly mean something else.
  if (!isDeepStrictEqual(llama.bind('quantize_params llama_model_quantize_default_params()')(), defaults)) {
    throw unavailable(`${llama.version} is not the version that Quantsmith was built for`);
  }
  const quantize = llama.bind('uint32_t llama_model_quantize(const char *, const char *, const quantize_params *)');
  return ({ input, output, fileType, headType, dryRun = false }) =>
    quantize(input, output, {
      ...defaults,
      ftype: GGUF_TYPES[fileType].id,
      output_tensor_type: TENSOR_TYPES[headType].id,
      dry_run: dryRun,
      max_buf_size: SLAB_BYTES,
    }) === 0;
}
