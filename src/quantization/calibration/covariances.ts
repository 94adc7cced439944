import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import type { Algebra } from '../../llama/algebra.js';
import { Scratch } from '../../llama/scratch.js';
import { writeAt } from '../../support/raw-file.js';
import { BATCH_TOKENS, needsCovariance } from '../needs.js';
import { type FeedbackIndex, feedbackBytes, writeIndex } from '../rounding/feedback-file.js';
import { segmentsOf } from '../rounding/segments.js';
import type { Workers } from '../workers.js';
import { narrowed } from './covariance.js';
import { type FoldTask, pathsOf } from './covariance-files.js';
import type { Inputs } from './inputs.js';
import { sinkScales } from './sinks.js';

/** What `Covariances` needs beside its files to go on after a restart. */
export const covariancesSchema = z.object({
  /** For each weight, the name of the inputs of each of its matrices, or one name if they all share them. */
  inputsOf: z.record(z.string(), z.array(z.string())),
  inputs: z.record(z.string(), z.object({ width: z.int(), tokens: z.int() })),
});
type State = z.infer<typeof covariancesSchema>;

/** An expert that fewer tokens reach has only noise for a covariance, and is left to the importance matrix. */
const FEWEST_TOKENS = 32;

/** Sums the covariance of every weight's inputs in files, as all layers' would not fit in memory. */
export class Covariances {
  private readonly scratch = new Scratch();
  /** By the prefix of a covariance's files. */
  private readonly summed = new Map<string, number>();

  constructor(
    private readonly dir: string,
    private readonly tools: { algebra: Algebra; workers: Workers },
    readonly state: State = { inputsOf: {}, inputs: {} },
  ) {
    mkdirSync(dir, { recursive: true });
    for (const name of readdirSync(dir)) {
      const [, prefix, tokens] = /^(.*)\.sums-(\d+)$/.exec(name) ?? [];
      if (prefix === undefined) continue;
      this.summed.set(join(dir, prefix), Math.max(Number(tokens), this.summed.get(join(dir, prefix)) ?? 0));
    }
  }

  add({ weight, sharedWith, width, matrices, vectors, tokens }: Inputs): void {
    if (!needsCovariance(weight, width)) return;
    const { inputsOf } = this.state;
    if (tokens) {
      const isTwin = sharedWith !== weight && inputsOf[sharedWith]?.length === 1;
      inputsOf[weight] = isTwin ? inputsOf[sharedWith]! : [weight];
      if (!isTwin) this.append(weight, width, tokens, sinkScales(tokens));
      return;
    }
    // Each expert's `ffn_down` has inputs of its own.
    const scales = sinkScales(vectors.map(({ values }) => values));
    const byMatrix = Array.from({ length: matrices }, (): number[] => []);
    for (const [at, { matrix }] of vectors.entries()) byMatrix[matrix]!.push(at);
    inputsOf[weight] = byMatrix.map((_, matrix) => `${weight}-${matrix}`);
    for (const [matrix, own] of byMatrix.entries()) {
      const [ownVectors, ownScales] = [
        own.map((at) => vectors[at]!.values),
        Float64Array.from(own, (at) => scales[at]!),
      ];
      if (own.length > 0) this.append(`${weight}-${matrix}`, width, ownVectors, ownScales);
    }
  }

  private append(name: string, width: number, vectors: readonly Float32Array[], scales: Float64Array): void {
    const input = (this.state.inputs[name] ??= { width, tokens: 0 });
    for (const { left, task } of this.segmentsOf(name)) {
      const rows = this.scratch.halves(vectors.length * task.width);
      const parts = vectors.map((values) => values.subarray(left, left + task.width));
      narrowed(parts, scales, rows, this.tools.algebra);
      // After a restart, this overwrites whatever was added since the state was saved.
      writeAt({ path: pathsOf(task).waiting, position: 2 * task.width * (task.tokens - task.summed) }, rows);
    }
    input.tokens += vectors.length;
  }

  /** Sums the vectors that have waited long enough. That cannot be undone, so the state must have been saved. */
  async fold(): Promise<void> {
    const tasks = Object.keys(this.state.inputs).flatMap((name) => this.segmentsOf(name).map(({ task }) => task));
    const due = tasks.filter(({ tokens, summed }) => tokens - summed >= BATCH_TOKENS);
    await Promise.all(due.map((task) => this.tools.workers.run('fold', task)));
    for (const { prefix, tokens } of due) this.summed.set(prefix, tokens);
  }

  /** Turns every covariance into its feedback, all in one file. */
  async writeFeedback(path: string, onProgress: (done: number, total: number) => void): Promise<void> {
    const index: FeedbackIndex = { inputsOf: this.state.inputsOf, segmentsOf: {} };
    const tasks = [];
    let position = 0;
    for (const [name, { tokens }] of Object.entries(this.state.inputs)) {
      if (tokens < FEWEST_TOKENS) continue;
      for (const { left, task } of this.segmentsOf(name)) {
        (index.segmentsOf[name] ??= []).push({ left, width: task.width, position });
        tasks.push({ ...task, output: { path, position } });
        position += feedbackBytes(task.width);
      }
    }
    let done = 0;
    const { length } = tasks;
    await Promise.all(
      tasks.map((task) => this.tools.workers.run('factor', task).then(() => onProgress(++done, length))),
    );
    writeIndex({ path, position }, index);
  }

  private segmentsOf(name: string): { left: number; task: FoldTask }[] {
    const { width, tokens } = this.state.inputs[name]!;
    return segmentsOf(width).map((segment) => {
      const prefix = join(this.dir, `${name}-${segment.left}`);
      return {
        left: segment.left,
        task: { prefix, width: segment.width, summed: this.summed.get(prefix) ?? 0, tokens },
      };
    });
  }
}
