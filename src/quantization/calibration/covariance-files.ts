import { renameSync, rmSync } from 'node:fs';
import { type Algebra, matrixOf } from '../../llama/algebra.js';
import { Scratch } from '../../llama/scratch.js';
import { type Place, readAt, writeAt } from '../../support/raw-file.js';
import { Factorizer } from '../rounding/feedback.js';
import { writeFeedback } from '../rounding/feedback-file.js';
import { type Covariance, addCovariance, covarianceLength, transposed } from './covariance.js';

/** One covariance on disk: the sums over some tokens, and the vectors of later ones that wait to be added. */
export interface FoldTask {
  /** The start of both files' paths. */
  prefix: string;
  width: number;
  summed: number;
  tokens: number;
}

export interface FactorTask extends FoldTask {
  output: Place;
}

/** Both files are named by the tokens that are summed, so a stop at any moment leaves a pair that belongs together. */
export function pathsOf({ prefix, summed }: Pick<FoldTask, 'prefix' | 'summed'>): { sums: string; waiting: string } {
  return { sums: `${prefix}.sums-${summed}`, waiting: `${prefix}.waiting-${summed}` };
}

/** Runs in a worker's thread. */
export class CovarianceFiles {
  private readonly scratch = { sums: new Scratch(), rows: new Scratch(), columns: new Scratch() };
  private readonly factorizer: Factorizer;

  constructor(private readonly algebra: Algebra) {
    this.factorizer = new Factorizer(algebra);
  }

  /** Adds the waiting vectors to the sums. */
  fold(task: FoldTask): void {
    const [before, after] = [pathsOf(task), pathsOf({ ...task, summed: task.tokens })];
    writeAt({ path: `${after.sums}.partial`, position: 0 }, this.read(task).sums);
    renameSync(`${after.sums}.partial`, after.sums);
    for (const path of Object.values(before)) rmSync(path, { force: true });
  }

  /** Writes the feedback that all the tokens give. */
  factor(task: FactorTask): void {
    writeFeedback(task.output, this.factorizer.feedbackOf(this.read(task)));
  }

  private read(task: FoldTask): Covariance {
    const { width, summed, tokens } = task;
    const paths = pathsOf(task);
    const sums = this.scratch.sums.floats(covarianceLength(width));
    if (summed > 0) readAt({ path: paths.sums, position: 0 }, sums);
    else sums.fill(0);
    if (tokens > summed) {
      const rows = this.scratch.rows.halves((tokens - summed) * width);
      readAt({ path: paths.waiting, position: 0 }, rows);
      addCovariance(sums, transposed(matrixOf(rows, width), this.scratch.columns), this.algebra);
    }
    return { sums, width, tokens };
  }
}
