import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import koffi from 'koffi';
import { usableCpus } from '../support/cpu-quota.js';
import { Failure } from '../support/errors.js';
import { freeDiskBytes } from '../support/files.js';
import { SLAB_BYTES, TENSOR_TYPES, type TensorType } from './ggml.js';
import { unavailable, type Llama } from './library.js';

export interface Quantization {
  input: string;
  output: string;
  /** As `general.file_type` numbers them. */
  fileType: number;
  /** Logs the type that each tensor would get, and reads no weights. */
  dryRun?: boolean;
  /** This applies to the embedding if there is no separate output tensor. */
  headType: TensorType;
  /** The mean square of each input column, by the weight's name. */
  importance?: ReadonlyMap<string, Float32Array>;
  /** The types of single tensors, in place of what the mix gives them. */
  types?: ReadonlyMap<string, TensorType>;
  /** Gives every tensor the file type's own tensor type, instead of a mix. */
  pure?: boolean;
}

/** It blocks, logs each tensor to stderr, and throws if it fails. */
export type Quantize = (quantization: Quantization) => Promise<void>;

/** `GGML_TYPE_COUNT`, which stands for "llama.cpp chooses". */
const ANY_TYPE = 43;
/** This is Q8_0. */
const DEFAULT_FILE_TYPE = 7;

/** `llama_model_quantize_params`: each field with its C type and its default. */
const FIELDS = [
  ['nthread', 'int32_t', 0],
  ['ftype', 'int', DEFAULT_FILE_TYPE],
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

export function bindQuantizer(llama: Llama): Quantize {
  koffi.struct('quantize_params', Object.fromEntries(FIELDS.map(([name, type]) => [name, type])));
  const defaults = Object.fromEntries(FIELDS.map(([name, , value]) => [name, value]));
  // The struct changes between versions, and a shifted field would quietly mean something else.
  if (!isDeepStrictEqual(llama.bind('quantize_params llama_model_quantize_default_params()')(), defaults)) {
    throw unavailable(`${llama.version} is not the version that Quantsmith was built for`);
  }
  const quantize = llama.bind('uint32_t llama_model_quantize(const char *, const char *, const quantize_params *)');
  const entry = koffi.struct('imatrix_entry', { name: 'void *', data: 'void *', size: 'size_t' });

  const override = koffi.struct('tensor_override', { pattern: 'void *', type: 'int' });

  return async ({
    input,
    output,
    fileType,
    headType,
    importance,
    types = new Map<string, TensorType>(),
    pure = false,
    dryRun = false,
  }) => {
    const buffers = [...(importance ?? [])].map(([name, data]) => ({ name: Buffer.from(`${name}\0`), data }));
    const patterns = [...types].map(([name, type]) => ({
      text: Buffer.from(`^${name.replaceAll('.', '\\.')}$\0`),
      type,
    }));
    const entries = listOf(
      entry,
      buffers.map(({ name, data }) => ({ name: koffi.address(name), data: koffi.address(data), size: data.length })),
    );
    const overrides = listOf(
      override,
      patterns.map(({ text, type }) => ({ pattern: koffi.address(text), type: TENSOR_TYPES[type].id })),
    );
    const status = quantize(input, output, {
      ...defaults,
      nthread: usableCpus(),
      ftype: fileType,
      output_tensor_type: TENSOR_TYPES[headType].id,
      imatrix: importance ? entries : null,
      tt_overrides: overrides,
      pure,
      dry_run: dryRun,
      max_buf_size: SLAB_BYTES,
    });
    // The lists hold only addresses, so this keeps the buffers from being collected during the call.
    buffers.length = patterns.length = 0;
    if (status === 0) return;
    // llama.cpp does not say why a write failed.
    if ((await freeDiskBytes(dirname(output))) < SLAB_BYTES)
      throw Object.assign(new Error('No room for the output'), { code: 'ENOSPC' });
    throw new Failure('quantize_failed', "llama.cpp could not quantize the model. The engine's log has the details.");
  };
}

/** An array of structs, which one of zeros ends. */
function listOf(struct: ReturnType<typeof koffi.struct>, items: object[]): Buffer {
  const list = Buffer.alloc((items.length + 1) * koffi.sizeof(struct));
  for (const [at, item] of items.entries()) koffi.encode(list, at * koffi.sizeof(struct), struct, item);
  return list;
}
