import { ErrorLines } from '../exllama/error-lines.js';
import type { Task } from '../task.js';

const STATUS = /^\[STATUS\]\{"stage": "([^"]+)", "completion": ([\d.]+)\}\[\/STATUS\]/;

/** Where each stage begins and ends in its pass. The others take seconds. */
const STAGES: Record<string, { from: number; to: number; detail: string }> = {
  Measuring: { from: 0, to: 1, detail: 'measuring the layers' },
  Optimizing: { from: 0, to: 0.03, detail: 'choosing bitrates' },
  Quantizing: { from: 0.03, to: 0.97, detail: 'quantizing the layers' },
  Compiling: { from: 0.97, to: 1, detail: 'writing files' },
};

export class PassLog extends ErrorLines {
  /** Such as ` while writing files`, or empty. */
  where = '';
  finished = false;

  constructor(private readonly onProgress: Task['onProgress']) {
    super();
  }

  override read(line: string): void {
    super.read(line);
    if (line === ' -- Finished') this.finished = true;

    const [, name = '', completion] = STATUS.exec(line) ?? [];
    const stage = STAGES[name];
    if (!stage) return;
    this.where = ` while ${stage.detail}`;
    this.onProgress({ fraction: stage.from + (stage.to - stage.from) * Number(completion), detail: stage.detail });
  }
}
