import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Purpose } from '../../model/purpose.js';
import { onlyDevices } from '../../process/gpus.js';
import { digest } from '../../support/digest.js';
import { writeDurably } from '../../support/files.js';
import type { Session } from '../chat/question.js';
import { openSession } from '../chat/session.js';
import { type Scores, type Similarity, similaritySchema } from '../measurement.js';
import { type Answers, type Exam, answersSchema } from '../replies/exchange.js';
import { type Evaluation, type RunTask, textToScore } from '../runtime.js';
import { type SourceOutputs, type SourceProbe, sourceOutputsSchema } from '../source-check/result.js';
import type { QuantTask, Task } from '../task.js';
import type { ChildMessage, ChildRequest } from './messages.js';
import { type ChildOptions, type ChildRun, childArguments, pathsOf, runChild } from './run-child.js';
import { runOnGpu } from './run-on-gpu.js';

/** Caps the heap, so that a runaway chat template cannot use up the machine's memory. */
const TEMPLATE_ENV = { NODE_OPTIONS: '--max-old-space-size=512' };

type OnMessage = ChildRun['onMessage'];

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

  const [seen, onScoring]: [{ scores?: Scores }, OnMessage] = [{}, followScoring(task, 'token')];
  const onMessage = (message: ChildMessage): void => {
    if (message.event === 'scored') seen.scores = message.scores;
    onScoring(message);
  };
  await runOnGpu(
    task,
    { name, request, env: TEMPLATE_ENV, onMessage, prepare: () => writeDurably(textPath, text) },
    options,
  );
  if (!seen.scores) throw new Error('The GGUF engine finished without its scores');
  return seen.scores;
}

export async function measureSimilarity(
  task: RunTask,
  evaluation: Evaluation & Pick<Purpose, 'kind'>,
  options: ChildOptions,
): Promise<Similarity> {
  const [text, { kind, maxTokens }] = [await textToScore(evaluation), evaluation];
  const key = digest([text, maxTokens]);
  const name = `gguf-similarity-${key}`;
  const [textPath, answerPath] = exchangePaths(task, name);
  const files = { ...pathsOf(task), textPath, answerPath, sourceOutputs: join(task.sharedDir, `outputs-${key}.json`) };
  const request = { action: 'similarity', ...files, kind, maxTokens } as const;
  const prepare = (): Promise<void> => writeDurably(textPath, text);
  await runOnGpu(task, { name, request, onMessage: followScoring(task, 'text'), prepare }, options);
  return similaritySchema.parse(JSON.parse(await readFile(answerPath, 'utf8')));
}

export async function runExam(task: Task, exam: Exam, options: ChildOptions): Promise<Answers> {
  const name = `gguf-replies-${digest(exam)}`;
  const [examPath, answerPath] = exchangePaths(task, name);
  const request = { action: 'replies', ...pathsOf(task), examPath, answerPath } as const;
  const prepare = (): Promise<void> => writeDurably(examPath, JSON.stringify(exam));
  await runOnGpu(task, { name, request, onMessage: followScoring(task, 'replies, step'), prepare }, options);
  return answersSchema.parse(JSON.parse(await readFile(answerPath, 'utf8')));
}

/** It stays on the CPU, as a GPU's rounding could pass for a fault of the conversion. */
export async function runSource(task: Task, probe: SourceProbe, options: ChildOptions): Promise<SourceOutputs> {
  const name = `gguf-predict-${digest(probe)}`;
  const [probePath, answerPath] = exchangePaths(task, name);
  const request = { action: 'predict', ...pathsOf(task), probePath, answerPath } as const;
  const onMessage = (message: ChildMessage): void => {
    if (message.event === 'converting')
      task.onProgress({ fraction: message.fraction, detail: 'converting to 16 bits' });
  };
  await runChild(
    task,
    { name, request, onMessage, prepare: () => writeDurably(probePath, JSON.stringify(probe)) },
    options,
  );
  return sourceOutputsSchema.parse(JSON.parse(await readFile(answerPath, 'utf8')));
}

/** The files through which a run gets its input and gives its answer. */
function exchangePaths({ workDir }: RunTask, name: string): [input: string, answer: string] {
  return [join(workDir, `${name}.in`), join(workDir, `${name}.out`)];
}

function followScoring(task: RunTask, unit: string): OnMessage {
  let hasSource = false;
  return (message) => {
    if (message.event !== 'scoring') return;
    const { model, done, total } = message;
    hasSource ||= model === 'source';
    // Scoring the source takes half the bar. Only a job's first variant has to do it.
    const fraction = hasSource ? (done / total + Number(model === 'variant')) / 2 : done / total;
    task.onProgress({ fraction, detail: `${model}, ${unit} ${done}/${total}` });
  };
}

export async function reply(
  task: RunTask,
  { prompt, maxTokens }: { prompt: string; maxTokens: number },
  options: ChildOptions,
): Promise<string> {
  const name = `gguf-reply-${digest([prompt, maxTokens])}`;
  const [promptPath, replyPath] = exchangePaths(task, name);
  const request = { action: 'reply', ...pathsOf(task), promptPath, replyPath, maxTokens } as const;
  const onMessage = (message: ChildMessage): void => {
    if (message.event === 'replying') task.onProgress({ fraction: 1, detail: `reply, token ${message.tokens}` });
  };
  await runOnGpu(
    task,
    { name, request, env: TEMPLATE_ENV, onMessage, prepare: () => writeDurably(promptPath, prompt) },
    options,
  );
  return readFile(replyPath, 'utf8');
}

/** A quant that the GPU cannot load is loaded on the CPU. */
export async function load(task: QuantTask, { gpuLibrary, limits }: ChildOptions): Promise<Session> {
  function open(onGpu: { gpuLibrary?: string }): Promise<Session> {
    const request = { action: 'converse', output: pathsOf(task).output, ...onGpu } satisfies ChildRequest;
    const env = { ...TEMPLATE_ENV, ...(onGpu.gpuLibrary && onlyDevices(task.devices)) };
    return openSession({ command: process.execPath, args: childArguments(request), env }, task, limits);
  }
  if (gpuLibrary === undefined) return open({});
  return open({ gpuLibrary }).catch(() => {
    task.signal.throwIfAborted();
    task.onNotice('The GPU could not load this quant, so the CPU runs it, which is slower.');
    return open({});
  });
}
