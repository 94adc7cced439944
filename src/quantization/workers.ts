import PQueue from 'p-queue';
import type { Algebra } from '../llama/algebra.js';
import { Thread } from '../support/thread.js';
import { CovarianceFiles, type FactorTask, type FoldTask } from './calibration/covariance-files.js';
import type { CodecOf } from './codec.js';
import { type EncodeTask, RowEncoder, type SampleTask } from './rounding/rows.js';

/** The work that divides into independent parts. Each names the files that it reads and writes. */
type Tasks = {
  fold: (task: FoldTask) => void;
  factor: (task: FactorTask) => void;
  encode: (task: EncodeTask) => void;
  sample: (task: SampleTask) => number[];
};

/** What a format's thread serves, with its own codecs. */
export function tasksWith<Type extends string>(algebra: Algebra, codecOf: CodecOf<Type>): Tasks {
  const [covariances, encoder] = [new CovarianceFiles(algebra), new RowEncoder(algebra, codecOf as CodecOf)];
  return {
    fold: (task) => covariances.fold(task),
    factor: (task) => covariances.factor(task),
    encode: (task) => encoder.encode(task),
    sample: (task) => encoder.sample(task),
  };
}

/** A thread for each core. One starts only when it is needed. */
export class Workers {
  private readonly idle: Thread<Tasks>[];
  private readonly queue: PQueue;

  /** `entry` is a built module that serves `tasksWith`. */
  constructor(
    entry: string,
    readonly count: number,
  ) {
    this.idle = Array.from({ length: count }, () => new Thread<Tasks>(entry));
    this.queue = new PQueue({ concurrency: count });
  }

  run<Name extends keyof Tasks>(name: Name, task: Parameters<Tasks[Name]>[0]): Promise<ReturnType<Tasks[Name]>> {
    return this.queue.add(async () => {
      const thread = this.idle.pop()!;
      try {
        return await thread.run(name, task);
      } catch (error) {
        // The other parts of the work are of no use now.
        this.queue.clear();
        throw error;
      } finally {
        this.idle.push(thread);
      }
    });
  }
}
