import type { Continued, ToContinue, Watching } from './generation.js';
import type { Graph } from './graph.js';
import type { NativeTensor } from './tensor.js';

/** A loaded GGUF. */
export interface Model {
  vocabSize: number;
  /** The context length that the model was trained for. */
  maxContext: number;
  chatTemplate: string | undefined;
  /** The text of the BOS and EOS tokens, which chat templates use. */
  bosText: string;
  eosText: string;
  /** As the vocabulary spells it. */
  tokenText(id: number): string;
  /** The tokens that go before any text: BOS, or none. */
  prefix: number[];
  /** Adds no BOS or EOS. With `special`, the text of a special token becomes that token. */
  tokenize(text: string, options?: { special: boolean }): number[];
  /** False for an embedding model or a reranker. */
  isGenerator: boolean;
  /** A text with the tokens that go around it, or a reranker's query and document. */
  encodeInput(parts: readonly string[]): number[];
  /** Each input's pooled vector, or a reranker's score. */
  embed(inputs: readonly (readonly number[])[]): Generator<Float32Array>;
  /** The logits after each token of a fresh text from the index `from` on, computed as they are asked for. */
  predict(ids: readonly number[], from?: number): Generator<Float32Array>;
  /**
   * The same for several texts, one after another. A start that one shares with the one before is not run again. Each
   * array is llama.cpp's own, and holds only until the next is asked for.
   */
  predictEach(texts: readonly Text[], onSilentBatch?: () => void): Generator<Float32Array>;
  /** The continuation, which is greedy by default. */
  complete(ids: readonly number[], maxTokens: number, watching?: Watching): Completion;
  /** The same for several prompts at once, with their special tokens shown. */
  completeAll(prompts: readonly ToContinue[], watching: Pick<Watching, 'givesUp' | 'onStep'>): Continued[];
  /** Runs each text in one batch, shows the observer the nodes of the graph that it wants, and yields after each. */
  observe(texts: readonly (readonly number[])[], observer: Observer): Generator<void>;
  /**
   * The computation for texts of this length, with logits from the index `from` on, to be run in parts. A model on a
   * GPU has none.
   */
  graph?: (tokens: number, from: number) => Graph;
  tensor(name: string): NativeTensor | undefined;
  close(): void;
}

export interface Text {
  ids: readonly number[];
  from: number;
}

export interface Observer {
  wants(node: NativeTensor): boolean;
  /** Called once the node is computed. Returns whether the rest of the graph is needed. */
  see(node: NativeTensor): boolean;
}

interface Completion {
  text: string;
  /** Whether the model ended it. */
  ended: boolean;
  tokens: number;
}

interface Loading {
  /** Keeps the weights off the GPU, where there is one. */
  onCpu?: boolean;
  /** For a quant whose tensors will not be swapped. */
  repack?: boolean;
}

export type OpenModel = (path: string, loading?: Loading) => Model;

/** Closes a model after one piece of work. Only one at a time should be open, as each takes all the room on a GPU. */
export async function withModel<T>(model: Model, work: (model: Model) => T | Promise<T>): Promise<T> {
  try {
    return await work(model);
  } finally {
    model.close();
  }
}
