// Sequential correction. The source and the quant so far run side by side, one product at a time. Each weight is rounded
// against the inputs that the quant really gives it, and makes up for as much of the earlier errors as it can.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Algebra, matrixOf } from '../../llama/algebra.js';
import { type Graph, rowsOf } from '../../llama/graph.js';
import type { Model } from '../../llama/model.js';
import { Scratch } from '../../llama/scratch.js';
import { sum } from '../../support/format.js';
import type { Encoder, Encoding } from '../rounding/encoder.js';
import { writeFeedback } from '../rounding/feedback-file.js';
import { Factorizer } from '../rounding/feedback.js';
import type { Effort } from '../rounding/trials.js';
import { heightOf } from '../weights.js';
import { DriftSums } from './drift.js';
import { type Site, sitesOf } from './sites.js';

interface Correcting<Type extends string> {
  /** The source, on the CPU. */
  model: Model;
  /** They all have the same length. */
  windows: readonly number[][];
  encoder: Encoder<Type>;
  effort: Effort;
  algebra: Algebra;
  /** For the work in progress, which is removed afterwards. */
  dir: string;
  /** Counts the weights that are done. It is called often, with fractions of a tensor. */
  onWeights: (count: number) => void;
}

/** Writes the `pending` tensors. The `written` ones are part of the quant already. */
export async function writeInSequence<Type extends string>(
  tensors: Record<'pending' | 'written', readonly Encoding<Type>[]>,
  correcting: Correcting<Type>,
): Promise<void> {
  const { model, windows, encoder, effort, dir, onWeights } = correcting;
  const tokens = windows[0]!.length;
  const graph = model.graph!(tokens, 0);
  try {
    mkdirSync(dir, { recursive: true });
    const sites = sitesOf(graph, tensors.pending, tokens);
    const atSites = new Set(sites.flatMap(({ products }) => products.map(({ encoding }) => encoding)));
    const others = tensors.pending.filter((it) => !atSites.has(it));
    await encoder.writeAll(others, effort, onWeights);
    const streams = new Streams(graph, [...tensors.written, ...tensors.pending], correcting);
    for (const site of sites) await streams.correct(site);
  } finally {
    graph.close();
    rmSync(dir, { recursive: true, force: true });
  }
}

/** Every window's computation in the source and in the quant. They all wait on disk before the same node. */
class Streams<Type extends string> {
  private node = 0;
  private readonly sums: DriftSums;
  private readonly factorizer: Factorizer;
  private readonly scratch = {
    source: new Scratch(),
    quant: new Scratch(),
    residual: new Scratch(),
    lacks: new Scratch(),
  };

  constructor(
    private readonly graph: Graph,
    private readonly encodings: readonly Encoding<Type>[],
    private readonly correcting: Correcting<Type>,
  ) {
    const { windows, algebra } = correcting;
    this.sums = new DriftSums(algebra, windows[0]!.length);
    this.factorizer = new Factorizer(algebra);
    for (const [window, ids] of windows.entries()) {
      graph.begin(ids);
      for (const stream of ['source', 'quant'] as const) graph.save(0, this.pathOf(stream, window));
    }
  }

  /** Runs both streams up to a site, and writes its weights. */
  async correct(site: Site<Type>): Promise<void> {
    const { encoder, effort, dir, algebra } = this.correcting;
    const width = site.input.sizes[0];
    this.advanceTo(site);
    const { covariance, drift } = this.sums.finish();
    const feedback = { path: join(dir, 'feedback'), position: 0, left: 0, width };
    writeFeedback(feedback, this.factorizer.feedbackOf(covariance, drift));
    let start = 0;
    if (driftsByInput(site)) transposeSquare(drift, width);
    for (const { encoding } of site.products) {
      const { weight } = encoding;
      const shiftsOf = (top: number, count: number): Float32Array =>
        driftsByInput(site)
          ? algebra.multiply(matrixOf(drift, width), encoder.rowsOf(weight, top, count)).slice()
          : drift.slice((start + top) * width, (start + top + count) * width);
      await encoder.write(encoding, effort, { correction: { feedback, shiftsOf } });
      start += heightOf(weight);
    }
  }

  private advanceTo(site: Site<Type>): void {
    const { graph, scratch } = this;
    const { model, windows, encoder, onWeights } = this.correcting;
    const [width, heights] = [site.input.sizes[0], site.products.map(({ encoding }) => heightOf(encoding.weight))];
    const quantized = this.encodings
      .filter(({ weight }) => graph.readersOf(weight.name).some((at) => at >= this.node && at < site.at))
      .map((it) => encoder.swapOf(it))
      .flatMap(({ name, type, read }) => model.tensor(name)?.alternative(type, read()) ?? []);
    const advance = (stream: 'source' | 'quant', window: number): void => {
      for (const weight of quantized) weight.use(stream === 'quant');
      graph.load(this.node, this.pathOf(stream, window));
      graph.run(this.node, site.at);
      graph.save(site.at, this.pathOf(stream, window));
    };

    this.sums.begin(width, driftsByInput(site) ? [width] : heights);
    try {
      for (const window of windows.keys()) {
        advance('source', window);
        const sourceInputs = copied(rowsOf(site.input), scratch.source);
        const sourceResidual = site.residual && copied(rowsOf(site.residual), scratch.residual);
        advance('quant', window);
        const inputs = copied(rowsOf(site.input), scratch.quant);
        if (driftsByInput(site))
          for (const [token, values] of sourceInputs.entries()) subtract(values, inputs[token]!, values);
        this.sums.add(inputs, driftsByInput(site) ? sourceInputs : this.lacksOf(site, sourceInputs, sourceResidual));
        onWeights((width * sum(heights)) / windows.length);
      }
    } finally {
      for (const weight of quantized) weight.free();
    }
    this.node = site.at;
  }

  /**
   * For each token, what the site's outputs would lack in the quant if its own weights were exact. This overwrites the
   * quant's computation, which has been saved.
   */
  private lacksOf(site: Site<Type>, sourceInputs: Float32Array[], sourceResidual?: Float32Array[]): Float32Array[] {
    const { graph } = this;
    const outputs = sum(site.products.map(({ encoding }) => heightOf(encoding.weight)));
    const lacks = rowsIn(this.scratch.lacks.floats(sourceInputs.length * outputs).fill(0), outputs);
    if (site.residual && sourceResidual) {
      for (const [token, values] of rowsOf(site.residual).entries())
        subtract(sourceResidual[token]!, values, lacks[token]!);
    }
    for (const [token, values] of rowsOf(site.input).entries()) subtract(sourceInputs[token]!, values, values);
    let left = 0;
    for (const { at, encoding } of site.products) {
      graph.run(at, at + 1);
      for (const [token, values] of rowsOf(graph.nodes[at]!).entries()) {
        const lack = lacks[token]!;
        for (let output = 0; output < values.length; output++) lack[left + output]! += values[output]!;
      }
      left += heightOf(encoding.weight);
    }
    return lacks;
  }

  private pathOf(stream: 'source' | 'quant', window: number): string {
    return join(this.correcting.dir, `${stream}-${window}`);
  }
}

/**
 * What the outputs lack is the weights times what the inputs lack, unless a residual stream adds to it. So where the
 * inputs are fewer, their own drift is summed, and the weights multiply it once instead of at every token.
 */
function driftsByInput({ input, products, residual }: Site<string>): boolean {
  return !residual && input.sizes[0] < sum(products.map(({ encoding }) => heightOf(encoding.weight)));
}

function transposeSquare(values: Float32Array, width: number): void {
  for (let row = 1; row < width; row++) {
    for (let column = 0; column < row; column++) {
      const below = values[row * width + column]!;
      values[row * width + column] = values[column * width + row]!;
      values[column * width + row] = below;
    }
  }
}

function rowsIn(values: Float32Array, width: number): Float32Array[] {
  return Array.from({ length: values.length / width }, (_, row) => values.subarray(row * width, (row + 1) * width));
}

function copied(rows: readonly Float32Array[], scratch: Scratch): Float32Array[] {
  const copies = rowsIn(scratch.floats(rows.length * rows[0]!.length), rows[0]!.length);
  for (const [at, row] of rows.entries()) copies[at]!.set(row);
  return copies;
}

function subtract(from: Float32Array, values: Float32Array, into: Float32Array): void {
  for (let at = 0; at < into.length; at++) into[at] = from[at]! - values[at]!;
}
