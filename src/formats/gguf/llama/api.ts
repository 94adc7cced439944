import koffi from 'koffi';
import { unavailable, type Llama } from './library.js';

export type Pointer = bigint | null;
type Struct = Record<string, unknown>;
type Native<Result> = (...args: unknown[]) => Result;

export interface Api {
  /** Returns the first error that llama.cpp logged. */
  error: () => string;
  modelDefaults: Native<Struct>;
  contextDefaults: Native<Struct>;
  load: Native<Pointer>;
  freeModel: Native<undefined>;
  maxContext: Native<number>;
  template: Native<string | null>;
  vocab: Native<Pointer>;
  vocabSize: Native<number>;
  bos: Native<number>;
  eos: Native<number>;
  addsBos: Native<boolean>;
  endsReply: Native<boolean>;
  tokenText: Native<string>;
  tokenize: Native<number>;
  piece: Native<number>;
  newContext: Native<Pointer>;
  freeContext: Native<undefined>;
  decode: (context: Pointer, token: Int32Array, wanted: Int8Array) => boolean;
  logits: (context: Pointer, at: number, vocabSize: number) => Float32Array;
}

const LOG_ERROR = 4;
/** Known defaults from both ends of each struct, which reveal a changed layout. */
const MODEL_DEFAULTS = { n_gpu_layers: -1, vocab_only: false, use_extra_bufts: true, no_host: false };
const CONTEXT_DEFAULTS = { n_ctx: 512, n_batch: 2048, n_ubatch: 512, n_threads: 4, offload_kqv: true, swa_full: true };

/** The part of `llama.h` that runs a model. */
export function bindApi(llama: Llama): Api {
  declareStructs();
  const modelDefaults = llama.bind('model_params llama_model_default_params()') as Native<Struct>;
  const contextDefaults = llama.bind('context_params llama_context_default_params()') as Native<Struct>;
  if (!hasValues(modelDefaults(), MODEL_DEFAULTS) || !hasValues(contextDefaults(), CONTEXT_DEFAULTS)) {
    throw unavailable(`${llama.version} is not the version that Quantsmith was built for`);
  }
  const decode = llama.bind('int llama_decode(void *, batch)');
  const logits = llama.bind('void *llama_get_logits_ith(void *, int)');
  return {
    error: watchErrors(llama),
    modelDefaults,
    contextDefaults,
    load: llama.bind('void *llama_model_load_from_file(const char *, model_params)') as Api['load'],
    freeModel: llama.bind('void llama_model_free(void *)') as Api['freeModel'],
    maxContext: llama.bind('int llama_model_n_ctx_train(void *)') as Api['maxContext'],
    template: llama.bind('const char *llama_model_chat_template(void *, const char *)') as Api['template'],
    vocab: llama.bind('void *llama_model_get_vocab(void *)') as Api['vocab'],
    vocabSize: llama.bind('int llama_vocab_n_tokens(void *)') as Api['vocabSize'],
    bos: llama.bind('int llama_vocab_bos(void *)') as Api['bos'],
    eos: llama.bind('int llama_vocab_eos(void *)') as Api['eos'],
    addsBos: llama.bind('bool llama_vocab_get_add_bos(void *)') as Api['addsBos'],
    endsReply: llama.bind('bool llama_vocab_is_eog(void *, int)') as Api['endsReply'],
    tokenText: llama.bind('const char *llama_vocab_get_text(void *, int)') as Api['tokenText'],
    tokenize: llama.bind('int llama_tokenize(void *, void *, int, void *, int, bool, bool)') as Api['tokenize'],
    piece: llama.bind('int llama_token_to_piece(void *, int, void *, int, int, bool)') as Api['piece'],
    newContext: llama.bind('void *llama_init_from_model(void *, context_params)') as Api['newContext'],
    freeContext: llama.bind('void llama_free(void *)') as Api['freeContext'],
    decode: (context, token, wanted) =>
      decode(context, { ...fields(null, 'embd pos n_seq_id seq_id'), n_tokens: token.length, token, wanted }) === 0,
    logits: (context, at, vocabSize) => koffi.decode(logits(context, at), 'float', vocabSize) as Float32Array,
  };
}

function declareStructs(): void {
  koffi.struct('model_params', {
    ...fields('void *', 'devices tensor_buft_overrides'),
    ...fields('int', 'n_gpu_layers split_mode load_mode lazy_mode main_gpu'),
    ...fields('void *', 'tensor_split progress_callback progress_callback_user_data kv_overrides'),
    ...fields('bool', 'vocab_only check_tensors use_extra_bufts no_host no_alloc load_mtp'),
  });
  koffi.struct('context_params', {
    ...fields('uint32_t', 'n_ctx n_batch n_ubatch n_seq_max n_rs_seq n_outputs_max n_outputs_max_per_seq'),
    ...fields(
      'int',
      'n_threads n_threads_batch ctx_type rope_scaling_type pooling_type attention_type flash_attn_type',
    ),
    ...fields('float', 'rope_freq_base rope_freq_scale yarn_ext_factor yarn_attn_factor yarn_beta_fast yarn_beta_slow'),
    yarn_orig_ctx: 'uint32_t',
    defrag_thold: 'float',
    ...fields('void *', 'cb_eval cb_eval_user_data'),
    ...fields('int', 'type_k type_v'),
    ...fields('void *', 'abort_callback abort_callback_data'),
    ...fields('bool', 'embeddings offload_kqv no_perf op_offload swa_full kv_unified'),
    samplers: 'void *',
    n_samplers: 'size_t',
    ctx_other: 'void *',
  });
  koffi.struct('batch', {
    n_tokens: 'int32_t',
    token: 'int32_t *',
    ...fields('void *', 'embd pos n_seq_id seq_id'),
    wanted: 'int8_t *',
  });
}

/** Logs only llama.cpp's errors, and keeps the first: the later ones only say that something failed. */
function watchErrors(llama: Llama): () => string {
  let first: string | undefined;
  const onLog = (level: number, text: string): void => {
    if (level !== LOG_ERROR) return;
    first ??= text.trim();
    process.stderr.write(text);
  };
  const type = koffi.pointer(koffi.proto('void log_callback(int, const char *, void *)'));
  llama.bind('void llama_log_set(void *, void *)')(koffi.register(onLog, type), null);
  return () => first ?? 'it gave no reason';
}

function fields<T>(value: T, names: string): Record<string, T> {
  return Object.fromEntries(names.split(' ').map((name) => [name, value]));
}

function hasValues(struct: Struct, expected: Struct): boolean {
  return Object.entries(expected).every(([name, value]) => struct[name] === value);
}
