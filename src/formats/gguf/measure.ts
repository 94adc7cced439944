import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { digest } from '../../support/digest.js';
import { writeDurably } from '../../support/files.js';
import type { Scores } from '../measurement.js';
import { type Conversation, type Evaluation, type RunTask, textToScore } from '../runtime.js';
import type { ChildMessage } from './messages.js';
import { pathsOf, type ChildOptions } from './run-child.js';
import { runOnGpu } from './run-on-gpu.js';

/** Caps the heap, so that a runaway chat template cannot use up the machine's memory. */
const TEMPLATE_ENV = { NODE_OPTIONS: '--max-old-space-size=512' };

export async function measure(task: RunTask, evaluation: Evaluation, options: ChildOptions): Promise<Scores> {
  const { maxTokens, inChat = false, withLongWindow = false } = evaluation;
  const method = { maxTokens, inChat, withLongWindow };
  const text = await textToScore(evaluation);
  const key = digest([text, method]);
  // A run is named after its input, so a restart adopts it only for the same input.
  const name = `gguf-measure-${key}`;
  const distributions = join(task.sharedDir, `distributions-${key}.bin`);
  const textPath = join(task.workDir, `${name}.in`);
  const files = { ...pathsOf(task), textPath, distributions, isForeign: 'quantFiles' in task || undefined };
  const request = { action: 'measure', ...files, evaluation: method } as const;

  const seen: { scores?: Scores; source?: true } = {};
  const onMessage = (message: ChildMessage): void => {
    if (message.event === 'scored') seen.scores = message.scores;
    if (message.event !== 'scoring') return;
    const { model, done, total } = message;
    if (model === 'source') seen.source = true;
    // Scoring the source takes half the bar. Only a job's first variant has to do it.
    const fraction = seen.source ? (done / total + Number(model === 'variant')) / 2 : done / total;
    task.onProgress({ fraction, detail: `${model}, token ${done}/${total}` });
  };
  await runOnGpu(
    task,
    { name, request, env: TEMPLATE_ENV, onMessage, prepare: () => writeDurably(textPath, text) },
    options,
  );
  if (!seen.scores) throw new Error('The GGUF engine finished without its scores');
  return seen.scores;
}

export async function reply(
  task: RunTask,
  { prompt, maxTokens, earlier = [], onText, onSpeed }: Conversation & { prompt: string; maxTokens: number },
  options: ChildOptions,
): Promise<string> {
  const name = `gguf-reply-${digest([prompt, maxTokens, earlier])}`;
  const replyPath = join(task.workDir, `${name}.out`);
  const promptPath = join(task.workDir, `${name}.in`);
  const request = {
    action: 'reply',
    ...pathsOf(task),
    promptPath,
    replyPath,
    maxTokens,
    streams: onText && true,
  } as const;
  const onMessage = (message: ChildMessage): void => {
    if (message.event === 'replied') onSpeed?.(message.tokensPerSecond);
    if (message.event !== 'replying') return;
    task.onProgress({
      fraction: 'quantFiles' in task ? message.tokens / maxTokens : 1,
      detail: `reply, token ${message.tokens}`,
    });
    if (message.text) onText?.(message.text);
  };
  const prepare = (): Promise<void> => writeDurably(promptPath, JSON.stringify({ prompt, earlier }));
  await runOnGpu(task, { name, request, env: TEMPLATE_ENV, onMessage, prepare }, options);
  return readFile(replyPath, 'utf8');
}
