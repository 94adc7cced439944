import type { Progress } from '../../support/progress.js';
import type { Task } from '../engine.js';
import type { ChildRequest, ChildMessage } from './messages.js';
import { pathsOf, runChild, type ChildOptions } from './run-child.js';

const TENSOR_LINE = /^\[ *(\d+)\/ *(\d+)\] (?:blk\.(\d+)\.)?/;

/** Converting takes this share of the bar. Only a job's first variant has to do it. */
const CONVERTING_SHARE = 0.15;

export function quantize(task: Task, options: ChildOptions): Promise<void> {
  const request: ChildRequest = {
    action: 'quantize',
    recipe: task.recipe,
    fileLimitBytes: options.fileLimitBytes,
    ...pathsOf(task),
  };
  const progressOf = followProgress();
  const onLine = (line: string, message: ChildMessage | undefined): void => {
    const progress = progressOf(line, message);
    if (progress) task.onProgress(progress);
  };
  return runChild(task, { name: 'gguf', request, onLine }, options);
}

function followProgress(): (line: string, message: ChildMessage | undefined) => Progress | undefined {
  let start = 0;
  let first: { done: number; atMs: number } | undefined;
  return (line, message) => {
    if (message?.event === 'converting') {
      start = CONVERTING_SHARE;
      return { fraction: message.fraction * CONVERTING_SHARE, detail: 'converting to 16 bits' };
    }
    const match = TENSOR_LINE.exec(line);
    if (!match) return undefined;
    const [done, total] = [Number(match[1]), Number(match[2])];
    const progress = { fraction: start + ((1 - start) * done) / total, detail: `tensor ${done}/${total}` };
    // The embeddings come first and are far larger than the rest, so only the layers set the pace.
    if (match[3] === undefined) return progress;
    first ??= { done, atMs: Date.now() };
    const elapsedMs = Date.now() - first.atMs;
    if (elapsedMs < 1000) return progress;
    const msPerTensor = elapsedMs / Math.max(1, done - first.done);
    const speed = `${(1000 / msPerTensor).toPrecision(msPerTensor > 10 ? 2 : 4)} tensors/s`;
    return { ...progress, speed, remainingMs: msPerTensor * (total - done) };
  };
}
