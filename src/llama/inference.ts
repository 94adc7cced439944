import { statSync } from 'node:fs';
import { basename } from 'node:path';
import koffi from 'koffi';
import { Failure } from '../support/errors.js';
import { truncate } from '../support/format.js';
import { freeRamBytes } from '../support/memory.js';
import { type Api, type Pointer, batchOf, bindApi } from './api.js';
import { type Cpu, bindCpu } from './cpu.js';
import { embed, encodeInput, isGenerator } from './embedding.js';
import { generate } from './generation.js';
import { batchTokensFor } from './ggml.js';
import { type Gpu, type Offload, bindOffload } from './gpu.js';
import { Graph } from './graph.js';
import type { Llama } from './library.js';
import { logitsAt, tokenize } from './loaded.js';
import type { Model, Observer, OpenModel, Text } from './model.js';
import { type NativeTensor, bindTensors } from './tensor.js';

type Decode = (ids: readonly number[], from: number) => void;

const NO_TOKEN = -1;
/** A smaller model is faster on one thread. */
const PARALLEL_PARAMETERS = 20e6;

/** Binds llama.cpp's inference, once in a process. Its calls block and may abort. */
export function bindInference(llama: Llama, gpu?: Gpu, cpu = bindCpu(llama)): OpenModel {
  const api = bindApi(llama);
  const tensorAt = bindTensors(llama);
  const offload = gpu && bindOffload(llama, api);
  return (path, { onCpu, repack = false } = {}) =>
    openModel({ api, tensorAt, cpu }, path, { offload: onCpu ? undefined : offload, repack });
}

interface Bindings {
  api: Api;
  tensorAt: (address: bigint) => NativeTensor;
  cpu: Cpu;
}

function openModel(
  { api, tensorAt, cpu }: Bindings,
  path: string,
  { offload, repack }: { offload: Offload | undefined; repack: boolean },
): Model {
  const cannot = (verb: string): Failure =>
    new Failure('inference_failed', `llama.cpp could not ${verb} ${basename(path)} (${truncate(api.error(), 200)}).`);

  // Repacked weights run faster, but are copied into RAM. Mapped from the file, they need not fit.
  const parameters = { ...api.modelDefaults(), use_extra_bufts: repack && hasRoomFor(path) };
  const model = api.load(path, offload?.(path, parameters) ?? { ...parameters, n_gpu_layers: 0 });
  if (!model) throw cannot('load');
  const vocab = api.vocab(model);
  const vocabSize = api.vocabSize(vocab);
  const batchTokens = batchTokensFor(vocabSize);
  const textOf = (id: number): string => (id === NO_TOKEN ? '' : api.tokenText(vocab, id));

  const threads = api.parameters(model) < PARALLEL_PARAMETERS ? 1 : cpu.cores;

  const usesGpu = offload !== undefined;

  function newContext(tokens: number, settings: object = {}): Pointer {
    const context = api.newContext(model, {
      ...api.contextDefaults(),
      ...{ n_ctx: tokens, n_batch: batchTokens, n_ubatch: batchTokens },
      ...{ n_threads: threads, n_threads_batch: threads, offload_kqv: usesGpu, op_offload: usesGpu },
      ...settings,
    });
    if (!context) throw cannot('run');
    api.usePool(context, cpu.pool, cpu.pool);
    return context;
  }

  const loaded = { api, model, vocab, name: basename(path), newContext, cannot };

  /** Continues the context's text, and gives the logits after each token from the index `from` on. */
  function* feed(
    context: Pointer,
    ids: readonly number[],
    from: number,
    onSilentBatch?: () => void,
  ): Generator<Float32Array> {
    for (let start = 0; start < ids.length; start += batchTokens) {
      const token = Int32Array.from(ids.slice(start, start + batchTokens));
      const wanted = Int8Array.from(token, (_, at) => Number(start + at >= from));
      if (api.decode(context, batchOf(token, wanted)) !== 0) throw cannot('run');
      if (start + token.length <= from) onSilentBatch?.();
      for (const [at, isWanted] of wanted.entries()) if (isWanted) yield logitsAt(loaded, context, at);
    }
  }

  function* predictEach(texts: readonly Text[], onSilentBatch?: () => void): Generator<Float32Array> {
    const context = newContext(Math.max(1, ...texts.map(({ ids }) => ids.length)));
    try {
      let before: Text['ids'] = [];
      for (const { ids, from } of texts) {
        let kept = 0;
        while (kept < from && ids[kept] === before[kept]) kept++;
        // A recurrent model cannot go back.
        if (kept > 0 && !api.forgetFrom(api.memory(context), 0, kept, -1)) kept = 0;
        if (kept === 0) api.forget(api.memory(context), false);
        yield* feed(context, ids.slice(kept), from - kept, onSilentBatch);
        before = ids;
      }
    } finally {
      api.freeContext(context);
    }
  }

  /** A context that runs each text in one batch, and calls the observer for every node. */
  function observed(length: number, observer: Observer): Pick<Graph, 'close'> & { run: Decode } {
    const onNode = (node: bigint, isAsking: boolean): boolean => observer[isAsking ? 'wants' : 'see'](tensorAt(node));
    const callback = koffi.register(onNode, 'eval_callback *');
    const context = newContext(length, { n_batch: length, n_ubatch: length, cb_eval: callback });
    return {
      run(ids, from) {
        api.forget(api.memory(context), false);
        const wanted = Int8Array.from(ids, (_, at) => Number(at >= from));
        if (api.decode(context, batchOf(Int32Array.from(ids), wanted)) !== 0) throw cannot('run');
      },
      close() {
        api.freeContext(context);
        koffi.unregister(callback);
      },
    };
  }

  function graph(tokens: number, from: number): Graph {
    let nodes: NativeTensor[] = [];
    // With every node switched off, decoding only builds the graph and fills in its inputs.
    const { run, close } = observed(tokens, {
      wants(node) {
        if (node.isComputed()) nodes.push(node);
        node.setComputed(false);
        return false;
      },
      see: () => true,
    });
    function prepare(ids: readonly number[]): NativeTensor[] {
      nodes = [];
      run(ids, from);
      for (const node of nodes) node.setComputed(true);
      return nodes;
    }
    const compute = (some: bigint[]): void => cpu.compute(threads, some.length, () => some);
    return new Graph({ prepare, compute, close }, tokens);
  }

  return {
    vocabSize,
    maxContext: api.maxContext(model),
    chatTemplate: api.template(model, null) ?? undefined,
    bosText: textOf(api.bos(vocab)),
    eosText: textOf(api.eos(vocab)),
    tokenText: textOf,
    prefix: api.addsBos(vocab) && api.bos(vocab) !== NO_TOKEN ? [api.bos(vocab)] : [],
    tokenize: (text, options) => tokenize(loaded, text, options),
    isGenerator: isGenerator(loaded),
    encodeInput: (parts) => encodeInput(loaded, parts),
    embed: (inputs) => embed(loaded, inputs),
    *predict(ids, from = 0) {
      for (const logits of predictEach([{ ids, from }])) yield logits.slice();
    },
    predictEach,
    complete(ids, maxTokens, watching = {}) {
      const [only] = generate(loaded, [{ ids, maxTokens }], watching);
      return { text: only?.text ?? '', ended: only?.ended ?? false, tokens: only?.ids.length ?? 0 };
    },
    completeAll: (prompts, watching) => generate(loaded, prompts, { ...watching, showsSpecial: true }),
    *observe(texts, observer) {
      const { run, close } = observed(Math.max(1, ...texts.map((ids) => ids.length)), observer);
      try {
        for (const ids of texts) {
          // The last layer is computed only for tokens whose logits are wanted.
          run(ids, 0);
          yield;
        }
      } finally {
        close();
      }
    },
    graph: usesGpu ? undefined : graph,
    tensor(name) {
      const address = api.tensor(model, name);
      return address ? tensorAt(address) : undefined;
    },
    close: () => api.freeModel(model),
  };
}

/** The size of a sharded model is not that of its first file. */
function hasRoomFor(path: string): boolean {
  return !/-of-\d{5}\.gguf$/.test(path) && statSync(path).size < freeRamBytes() / 3;
}
