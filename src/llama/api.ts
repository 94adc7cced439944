import koffi from 'koffi';
import { unavailable, type Llama } from './library.js';
import { watchLog } from './log.js';

export type Pointer = bigint | null;
export type Struct = Record<string, unknown>;

/** Notes what a C function returns, beside its prototype. */
type Call<Result> = Record<'prototype', string> & Partial<Record<'result', Result>>;
const call = <Result>(prototype: string): Call<Result> => ({ prototype });

/** The part of `llama.h` that runs a model. */
const CALLS = {
  modelDefaults: call<Struct>('model_params llama_model_default_params()'),
  contextDefaults: call<Struct>('context_params llama_context_default_params()'),
  load: call<Pointer>('void *llama_model_load_from_file(const char *, model_params)'),
  freeModel: call<undefined>('void llama_model_free(void *)'),
  parameters: call<number | bigint>('uint64_t llama_model_n_params(void *)'),
  // This is `llama_model::get_tensor`, which the C interface lacks.
  tensor: call<Pointer>('void *_ZNK11llama_model10get_tensorEPKc(void *, const char *)'),
  maxContext: call<number>('int llama_model_n_ctx_train(void *)'),
  setting: call<number>('int llama_model_meta_val_str(void *, const char *, void *, size_t)'),
  vectorSize: call<number>('int llama_model_n_embd_out(void *)'),
  hasDecoder: call<boolean>('bool llama_model_has_decoder(void *)'),
  isDiffusion: call<boolean>('bool llama_model_is_diffusion(void *)'),
  template: call<string | null>('const char *llama_model_chat_template(void *, const char *)'),
  vocab: call<Pointer>('void *llama_model_get_vocab(void *)'),
  vocabSize: call<number>('int llama_vocab_n_tokens(void *)'),
  bos: call<number>('int llama_vocab_bos(void *)'),
  eos: call<number>('int llama_vocab_eos(void *)'),
  separator: call<number>('int llama_vocab_sep(void *)'),
  addsEos: call<boolean>('bool llama_vocab_get_add_eos(void *)'),
  addsSeparator: call<boolean>('bool llama_vocab_get_add_sep(void *)'),
  addsBos: call<boolean>('bool llama_vocab_get_add_bos(void *)'),
  endsReply: call<boolean>('bool llama_vocab_is_eog(void *, int)'),
  tokenText: call<string>('const char *llama_vocab_get_text(void *, int)'),
  tokenize: call<number>('int llama_tokenize(void *, void *, int, void *, int, bool, bool)'),
  piece: call<number>('int llama_token_to_piece(void *, int, void *, int, int, bool)'),
  newContext: call<Pointer>('void *llama_init_from_model(void *, context_params)'),
  usePool: call<undefined>('void llama_attach_threadpool(void *, void *, void *)'),
  freeContext: call<undefined>('void llama_free(void *)'),
  memory: call<Pointer>('void *llama_get_memory(void *)'),
  forget: call<undefined>('void llama_memory_clear(void *, bool)'),
  forgetFrom: call<boolean>('bool llama_memory_seq_rm(void *, int, int, int)'),
  share: call<undefined>('void llama_memory_seq_cp(void *, int, int, int, int)'),
  decode: call<number>('int llama_decode(void *, batch)'),
  pooled: call<Pointer>('void *llama_get_embeddings_seq(void *, int)'),
  logits: call<Pointer>('void *llama_get_logits_ith(void *, int)'),
};
type Calls = { [Name in keyof typeof CALLS]: (...args: unknown[]) => Required<(typeof CALLS)[Name]>['result'] };

/** `error` returns the first error that llama.cpp logged. */
export type Api = Calls & { error: () => string };

/** Known defaults from both ends of each struct, which reveal a changed layout. */
const MODEL_DEFAULTS = { n_gpu_layers: -1, vocab_only: false, use_extra_bufts: true, no_host: false };
const CONTEXT_DEFAULTS = { n_ctx: 512, n_batch: 2048, n_ubatch: 512, n_threads: 4, offload_kqv: true, swa_full: true };

let bound: Api | undefined;

/** A process can declare the structs only once. */
export function bindApi(llama: Llama): Api {
  if (bound) return bound;
  declareStructs();
  const calls = Object.fromEntries(
    Object.entries(CALLS).map(([name, it]) => [name, llama.bind(it.prototype)]),
  ) as Calls;
  if (!hasValues(calls.modelDefaults(), MODEL_DEFAULTS) || !hasValues(calls.contextDefaults(), CONTEXT_DEFAULTS))
    throw unavailable(`${llama.version} is not the version that Quantsmith was built for`);
  return (bound = { ...calls, error: watchLog(llama).error });
}

export function batchOf(token: Int32Array, wanted: Int8Array): Struct {
  return { ...fields(null, 'embd pos n_seq_id seq_id'), n_tokens: token.length, token, wanted };
}

function declareStructs(): void {
  koffi.proto('bool eval_callback(void *, bool, void *)');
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

function fields<T>(value: T, names: string): Record<string, T> {
  return Object.fromEntries(names.split(' ').map((name) => [name, value]));
}

function hasValues(struct: Struct, expected: Struct): boolean {
  return Object.entries(expected).every(([name, value]) => struct[name] === value);
}
