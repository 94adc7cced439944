import { readAt, writeAt } from '../support/raw-file.js';
import type { NativeTensor } from './tensor.js';

interface Context {
  /** Fills in the inputs for a text, and returns the nodes, none of which has been computed. */
  prepare: (ids: readonly number[]) => NativeTensor[];
  compute: (nodes: bigint[]) => void;
  close: () => void;
}

/** The nodes between which a tensor's memory must be preserved. */
interface Lifetime {
  tensor: NativeTensor;
  firstWritten: number;
  lastUsed: number;
}

/** These only show another tensor's memory in a new shape. */
const VIEWS = new Set(['VIEW', 'RESHAPE', 'PERMUTE', 'TRANSPOSE']);

/**
 * A model's computation on one text, which can be stopped before any node, saved, and taken up again. What has to be
 * saved follows from the graph itself, so this works for every architecture.
 */
export class Graph {
  readonly nodes: readonly NativeTensor[];
  readonly close: () => void;
  private readonly lifetimes = new Map<bigint, Lifetime>();
  /** For each tensor's name, the nodes that read it. */
  private readonly readers = new Map<string, { tensor: NativeTensor; at: number[] }>();

  constructor(
    private readonly context: Context,
    tokens: number,
  ) {
    this.close = context.close;
    this.nodes = context.prepare(new Array<number>(tokens).fill(0));
    for (const [at, node] of this.nodes.entries()) {
      for (const source of node.sources()) this.noteUse(source.owner(), at);
      const tensor = node.owner();
      if (!VIEWS.has(node.operation()) && !this.lifetimes.has(tensor.address))
        this.lifetimes.set(tensor.address, { tensor, firstWritten: at, lastUsed: at });
    }
  }

  private noteUse(tensor: NativeTensor, at: number): void {
    const lifetime = this.lifetimes.get(tensor.address);
    if (lifetime) lifetime.lastUsed = at;
    else if (tensor.isInput()) this.lifetimes.set(tensor.address, { tensor, firstWritten: -1, lastUsed: at });
    else this.readers.set(tensor.name(), { tensor, at: [...this.readersOf(tensor.name()), at] });
  }

  /** The numbers of the nodes that read a weight. */
  readersOf(weight: string): readonly number[] {
    return this.readers.get(weight)?.at ?? [];
  }

  /** Puts a text before the first node. It must have as many tokens as the graph was made for. */
  begin(ids: readonly number[]): void {
    const nodes = this.context.prepare(ids);
    if (nodes.length !== this.nodes.length || nodes.some(({ address }, at) => address !== this.nodes[at]?.address))
      throw new Error('llama.cpp built another graph for a text of the same length');
  }

  /** Computes the nodes from `from` up to `to`, which is left out. */
  run(from: number, to = this.nodes.length): void {
    if (from < to) this.context.compute(this.nodes.slice(from, to).map(({ address }) => address));
  }

  /** The tensors that are there before this node, and that it or a later one needs. */
  liveAt(node: number): NativeTensor[] {
    const live = [...this.lifetimes.values()].filter((it) => it.firstWritten < node && it.lastUsed >= node);
    return live.map(({ tensor }) => tensor);
  }

  /** Saves a computation that has stopped before this node. */
  save(node: number, path: string): void {
    writeAt({ path, position: 0 }, ...this.memoryAt(node));
  }

  load(node: number, path: string): void {
    readAt({ path, position: 0 }, ...this.memoryAt(node));
  }

  private memoryAt(node: number): Uint8Array[] {
    return this.liveAt(node).map((tensor) => new Uint8Array(tensor.read()));
  }

  /** After the last node, the logits of each wanted token. */
  logits(): Float32Array[] {
    const output = this.nodes.findLast((node) => node.name() === 'result_output');
    if (!output) throw new Error('The model computes no logits');
    return rowsOf(output);
  }
}

/** The rows of a tensor of single-precision numbers, valid until the graph goes on. */
export function rowsOf(tensor: NativeTensor): Float32Array[] {
  const [bytes, { sizes, strides }] = [tensor.read(), tensor];
  return Array.from({ length: sizes[1] * sizes[2] * sizes[3] }, (_, at) => {
    const [row, rest] = [at % sizes[1], Math.floor(at / sizes[1])];
    const offset = row * strides[1] + (rest % sizes[2]) * strides[2] + Math.floor(rest / sizes[2]) * strides[3];
    return new Float32Array(bytes, offset, sizes[0]);
  });
}
