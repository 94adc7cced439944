import type { Task } from '../engine.js';
import { PYTHON_ERROR } from '../exllama/python.js';

const STATUS = /^\[STATUS\]\{"stage": "([^"]+)", "completion": ([\d.]+)\}\[\/STATUS\]/;
const ERRORS_KEPT = 20;

/** Where each stage begins and ends in its pass. The others take seconds. */
const STAGES: Record<string, { from: number; to: number; detail: string }> = {
  Measuring: { from: 0, to: 1, detail: 'measuring the layers' },
  Optimizing: { from: 0, to: 0.03, detail: 'choosing bitrates' },
  Quantizing: { from: 0.03, to: 0.97, detail: 'quantizing the layers' },
  Compiling: { from: 0.97, to: 1, detail: 'writing files' },
};

export class PassLog {
  readonly errors: string[] = [];
  /** Such as ` while writing files`, or empty. */
  where = '';
  finished = false;

  constructor(private readonly onProgress: Task['onProgress']) {}

  read(line: string): void {
    const isError = PYTHON_ERROR.test(line) || /^ (##|\*\*) /.test(line);
    if (isError && this.errors.length < ERRORS_KEPT) this.errors.push(line.replace(/^ (##|\*\*) /, ''));
    if (line === ' -- Finished') this.finished = true;

    const [, name = '', completion] = STATUS.exec(line) ?? [];
    const stage = STAGES[name];
    if (!stage) return;
    this.where = ` while ${stage.detail}`;
    this.onProgress({ fraction: stage.from + (stage.to - stage.from) * Number(completion), detail: stage.detail });
  }
}
