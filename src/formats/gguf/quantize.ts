import { join } from 'node:path';
import type { Task } from '../task.js';
import { calibrationOf } from './calibrate.js';
import type { ChildMessage } from './messages.js';
import { isCalibrated } from './recipe.js';
import { pathsOf, runChild, type ChildOptions } from './run-child.js';
import { runOnGpu } from './run-on-gpu.js';
import { TENSOR_LINE, followSteps } from './steps.js';

/** Converting takes this share of the bar. Only a job's first variant has to do it. */
const CONVERTING_SHARE = 0.15;

export async function quantize(task: Task, options: ChildOptions): Promise<void> {
  const { recipe, workDir } = task;
  const request = { action: 'quantize', recipe, fileLimitBytes: options.fileLimitBytes, ...pathsOf(task) } as const;
  if (!isCalibrated(recipe)) return runChild(task, { name: 'gguf', request, ...followTensors(task) }, options);

  const { dir: calibrationDir, warnings } = await calibrationOf(task);
  for (const warning of warnings) task.onWarning(warning);
  const calibrated = { calibrationDir, workDir, layoutPath: layoutPathOf(task) };
  await runOnGpu(task, { name: 'gguf', request: { ...request, calibrated }, ...followSteps(task.onProgress) }, options);
}

export function layoutPathOf({ workDir }: Task): string {
  return join(workDir, 'layout.json');
}

/** The progress of a variant that llama.cpp makes in one pass. */
function followTensors(task: Task): ReturnType<typeof followSteps> {
  let start = 0;
  let first: { done: number; atMs: number } | undefined;
  const onMessage = (message: ChildMessage): void => {
    if (message.event !== 'converting') return;
    start = CONVERTING_SHARE;
    task.onProgress({ fraction: message.fraction * CONVERTING_SHARE, detail: 'converting to 16 bits' });
  };
  const onLine = (line: string): void => {
    const match = TENSOR_LINE.exec(line);
    if (!match) return;
    const [done, total] = [Number(match[1]), Number(match[2])];
    const progress = { fraction: start + ((1 - start) * done) / total, detail: `tensor ${done}/${total}` };
    // The embeddings come first and are far larger than the rest, so only the layers set the pace.
    task.onProgress(match[3] === undefined ? progress : { ...progress, ...paceAt(done, total) });
  };
  const paceAt = (done: number, total: number): { speed?: string; remainingMs?: number } => {
    first ??= { done, atMs: Date.now() };
    const elapsedMs = Date.now() - first.atMs;
    if (elapsedMs < 1000) return {};
    const msPerTensor = elapsedMs / Math.max(1, done - first.done);
    const speed = `${(1000 / msPerTensor).toPrecision(msPerTensor > 10 ? 2 : 4)} tensors/s`;
    return { speed, remainingMs: msPerTensor * (total - done) };
  };
  return { onMessage, onLine };
}
