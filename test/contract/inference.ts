import { availableParallelism } from 'node:os';
import koffi from 'koffi';
import { onTestFinished } from 'vitest';
import { loadLlama } from '../../src/engines/gguf/llama/library.js';

const fields = (type, names) => Object.fromEntries(names.split(' ').map((name) => [name, type]));

koffi.struct('model_params', {
  ...fields('void *', 'devices tensor_buft_overrides'),
  ...fields('int', 'n_gpu_layers split_mode load_mode lazy_mode main_gpu'),
  ...fields('void *', 'tensor_split progress_callback progress_callback_user_data kv_overrides'),
  ...fields('bool', 'vocab_only check_tensors use_extra_bufts no_host no_alloc load_mtp'),
});
koffi.struct('context_params', {
  ...fields('uint32_t', 'n_ctx n_batch n_ubatch n_seq_max n_rs_seq n_outputs_max n_outputs_max_per_seq'),
  ...fields('int', 'n_threads n_threads_batch ctx_type rope_scaling_type pooling_type attention_type flash_attn_type'),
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
  logits: 'int8_t *',
});

const { bind } = loadLlama();
const llama = {
  setLog: bind('void llama_log_set(void *, void *)'),
  modelDefaults: bind('model_params llama_model_default_params()'),
  contextDefaults: bind('context_params llama_context_default_params()'),
  load: bind('void *llama_model_load_from_file(const char *, model_params)'),
  freeModel: bind('void llama_model_free(void *)'),
  newContext: bind('void *llama_init_from_model(void *, context_params)'),
  freeContext: bind('void llama_free(void *)'),
  vocab: bind('void *llama_model_get_vocab(void *)'),
  vocabSize: bind('int llama_vocab_n_tokens(void *)'),
  endsReply: bind('bool llama_vocab_is_eog(void *, int)'),
  template: bind('const char *llama_model_chat_template(void *, const char *)'),
  tokenize: bind('int llama_tokenize(void *, const char *, int, void *, int, bool, bool)'),
  piece: bind('int llama_token_to_piece(void *, int, void *, int, int, bool)'),
  memory: bind('void *llama_get_memory(void *)'),
  clear: bind('void llama_memory_clear(void *, bool)'),
  decode: bind('int llama_decode(void *, batch)'),
  logits: bind('void *llama_get_logits_ith(void *, int)'),
};

const CONTEXT = 512;
const LOG_ERROR = 4;
const logType = koffi.pointer(koffi.proto('void log_callback(int, const char *, void *)'));
const logErrors = (level, text) => level === LOG_ERROR && process.stderr.write(text);
llama.setLog(koffi.register(logErrors, logType), null);

export const argmax = (values) => values.reduce((best, value, at) => (value > values[best] ? at : best), 0);

/** Runs a GGUF in llama.cpp, on the CPU, until the test ends. */
export function openModel(path) {
  const model = llama.load(path, { ...llama.modelDefaults(), n_gpu_layers: 0 });
  if (!model) throw new Error(`llama.cpp cannot load ${path}`);
  const threads = fields(Math.min(4, availableParallelism() - 1) || 1, 'n_threads n_threads_batch');
  const context = llama.newContext(model, { ...llama.contextDefaults(), n_ctx: CONTEXT, ...threads });
  if (!context) throw new Error(`llama.cpp cannot run ${path}`);
  onTestFinished(() => {
    llama.freeContext(context);
    llama.freeModel(model);
  });
  const vocab = llama.vocab(model);

  function feed(ids) {
    const batch = { n_tokens: ids.length, token: Int32Array.from(ids), logits: new Int8Array(ids.length).fill(1) };
    if (llama.decode(context, { ...fields(null, 'embd pos n_seq_id seq_id'), ...batch }) !== 0) {
      throw new Error('llama_decode failed');
    }
    return ids.map((_, at) => koffi.decode(llama.logits(context, at), 'float', llama.vocabSize(vocab)));
  }

  /** The logits after each token of a fresh text. */
  function logits(ids) {
    llama.clear(llama.memory(context), true);
    return feed(ids);
  }

  function tokenize(text) {
    const ids = new Int32Array(CONTEXT);
    const count = llama.tokenize(vocab, text, Buffer.byteLength(text), ids, CONTEXT, true, true);
    if (count < 0) throw new Error(`The text is over ${CONTEXT} tokens`);
    return [...ids.subarray(0, count)];
  }

  /** The greedy continuation, and whether the model ended it. */
  function complete(prompt, maxTokens) {
    const pieces = [];
    let next = argmax(logits(tokenize(prompt)).at(-1));
    for (; !llama.endsReply(vocab, next) && pieces.length < maxTokens; next = argmax(feed([next])[0])) {
      const piece = Buffer.alloc(256);
      pieces.push(piece.subarray(0, llama.piece(vocab, next, piece, piece.length, 0, false)));
    }
    return { text: Buffer.concat(pieces).toString(), ended: llama.endsReply(vocab, next) };
  }

  return { chatTemplate: llama.template(model, null), tokenize, logits, complete };
}
