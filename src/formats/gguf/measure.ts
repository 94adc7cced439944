import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Scores } from '../measurement.js';
import { digest } from '../../support/digest.js';
import { writeDurably } from '../../support/files.js';
import type { Evaluation, Task } from '../engine.js';
import { textToScore } from '../task.js';
import type { ChildRequest, ChildMessage } from './messages.js';
import { pathsOf, runChild, type ChildRun, type Runtime } from './run-child.js';

/** A chat template that builds a huge value ends its own process, and leaves the machine's memory alone. */
const REPLY_ENV = { NODE_OPTIONS: '--max-old-space-size=512' };

export async function measure(task: Task, evaluation: Evaluation, runtime: Runtime): Promise<Scores> {
  const { maxTokens } = evaluation;
  const text = await textToScore(evaluation);
  const key = digest([text, maxTokens]);
  const name = `gguf-measure-${key}`;
  const distributions = join(task.sharedDir, `distributions-${key}.bin`);
  const order: ChildRequest = {
    action: 'measure',
    ...pathsOf(task),
    textPath: inputOf(task, name),
    maxTokens,
    distributions,
  };

  const seen: { scores?: Scores; source?: true } = {};
  const onLine = (_: string, report: ChildMessage | undefined): void => {
    if (report?.event === 'scored') seen.scores = report.scores;
    if (report?.event !== 'scoring') return;
    const { model, done, total } = report;
    if (model === 'source') seen.source = true;
    // The source fills half the bar, for the one variant of a job that has to run it.
    const fraction = seen.source ? (done / total + Number(model === 'variant')) / 2 : done / total;
    task.onProgress({ fraction, detail: `${model}, token ${done}/${total}` });
  };
  await runOn(text, task, { name, order, onLine }, runtime);
  if (!seen.scores) throw new Error('The GGUF engine finished without its scores');
  return seen.scores;
}

export async function reply(task: Task, prompt: string, maxTokens: number, runtime: Runtime): Promise<string> {
  const name = `gguf-reply-${digest([prompt, maxTokens])}`;
  const replyPath = join(task.workDir, `${name}.out`);
  const order: ChildRequest = {
    action: 'reply',
    ...pathsOf(task),
    promptPath: inputOf(task, name),
    replyPath,
    maxTokens,
  };
  const onLine = (_: string, report: ChildMessage | undefined): void => {
    if (report?.event === 'replying') task.onProgress({ fraction: 1, detail: `reply, token ${report.tokens}` });
  };
  await runOn(prompt, task, { name, order, env: REPLY_ENV, onLine }, runtime);
  return readFile(replyPath, 'utf8');
}

/** A run is named after its input, so a restart adopts it only if it asks the same. Any other is stopped. */
function runOn(input: string, task: Task, run: ChildRun, runtime: Runtime): Promise<void> {
  return runChild(task, { ...run, prepare: () => writeDurably(inputOf(task, run.name), input) }, runtime);
}

function inputOf(task: Task, name: string): string {
  return join(task.workDir, `${name}.in`);
}
