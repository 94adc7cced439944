import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Distribution } from '../../llama/distribution.js';
import type { TensorType } from '../../llama/ggml.js';
import type { Graph } from '../../llama/graph.js';
import type { Model } from '../../llama/model.js';
import type { Alternative } from '../../llama/tensor.js';
import { Failure } from '../../support/errors.js';

/** A weight in another type. */
export interface Swap {
  name: string;
  type: TensorType;
  read: () => Uint8Array;
}

/** The start of a window says little about a model in use, and skipping it saves the head's work. */
const UNSCORED_SHARE = 0.2;

/**
 * Measures what quantizing some weights alone does to the model's predictions on a few short windows. On the CPU, the
 * layers before the first of those weights are not run again.
 */
export class Probe {
  private readonly from: number;
  private readonly graph: Graph | undefined;
  /** The nodes before which the source's computation is saved. */
  private readonly stops: number[] = [];
  private readonly distribution: Distribution;
  private readonly reference: Uint8Array[];

  /** All the windows have the same length. `dir` is removed on closing. */
  constructor(
    private readonly model: Model,
    private readonly windows: readonly number[][],
    private readonly dir: string,
  ) {
    const length = windows[0]!.length;
    this.from = Math.floor(length * UNSCORED_SHARE);
    this.graph = model.graph?.(length, this.from);
    this.distribution = new Distribution(model.vocabSize);
    mkdirSync(dir, { recursive: true });
    for (const [window, ids] of windows.entries()) {
      this.graph?.begin(ids);
      this.graph?.save(0, this.pathOf(0, window));
    }
    this.stops.push(0);
    this.reference = Array.from(this.predictions(0), (logits) => {
      if (this.distribution.set(logits, 0)) return this.distribution.bytes.slice();
      const message = "The source's own output is not finite, so it cannot be calibrated. Use another copy.";
      throw new Failure('source_not_finite', message);
    });
  }

  /** The mean KL divergence from the source. */
  klWith(swaps: readonly Swap[]): number {
    const { graph, model, distribution } = this;
    const start = graph ? Math.min(graph.nodes.length, ...swaps.flatMap(({ name }) => graph.readersOf(name))) : 0;
    // The model makes no use of these weights.
    if (start === graph?.nodes.length) return 0;
    if (graph) this.saveBefore(start, graph);
    const swapped: Alternative[] = [];
    try {
      for (const { name, type, read } of swaps) {
        const alternative = model.tensor(name)?.alternative(type, read());
        alternative?.use(true);
        if (alternative) swapped.push(alternative);
      }
      let [total, at] = [0, 0];
      for (const logits of this.predictions(start)) {
        distribution.bytes.set(this.reference[at++]!);
        total += distribution.compare(logits, 0).kl;
      }
      // A tensor that makes the output infinite matters more than any other.
      return Number.isFinite(total) ? total / at : Math.log(model.vocabSize);
    } finally {
      for (const alternative of swapped) alternative.free();
    }
  }

  close(): void {
    this.graph?.close();
    rmSync(this.dir, { recursive: true, force: true });
  }

  private saveBefore(node: number, graph: Graph): void {
    const earlier = Math.max(...this.stops.filter((stop) => stop <= node));
    if (earlier === node) return;
    for (const window of this.windows.keys()) {
      graph.load(earlier, this.pathOf(earlier, window));
      graph.run(earlier, node);
      graph.save(node, this.pathOf(node, window));
    }
    this.stops.push(node);
  }

  private *predictions(start: number): Generator<Float32Array> {
    const { graph } = this;
    for (const [window, ids] of this.windows.entries()) {
      graph?.load(start, this.pathOf(start, window));
      graph?.run(start);
      yield* graph?.logits() ?? this.model.predict(ids, this.from);
    }
  }

  private pathOf(node: number, window: number): string {
    return join(this.dir, `${node}-${window}`);
  }
}
