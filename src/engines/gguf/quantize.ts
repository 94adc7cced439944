import { join } from 'node:path';
import type { Progress } from '../../model/progress.js';
import { Failure } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { Log } from '../../support/log.js';
import { packagePath } from '../../support/package.js';
import type { ProcessLimits, Task } from '../engine.js';
import { supervise } from '../supervise.js';
import { parseReport, type Order, type Report } from './messages.js';

const TENSOR_LINE = /^\[ *(\d+)\/ *(\d+)\] (?:blk\.(\d+)\.)?/;
const ERROR_LINE = /failed to quantize: (.*)/;

/** The part of the bar that converting fills, for the one variant of a job that has to. */
const CONVERTING_SHARE = 0.15;

export function outputName(task: Task): string {
  return `${task.name}-${task.recipe.label}.gguf`;
}

export function childArguments(order: Order): string[] {
  return [packagePath('dist/engines/gguf/child.js'), JSON.stringify(order)];
}

export async function quantize(task: Task, limits: ProcessLimits, log: Log): Promise<void> {
  const { name, recipe, sourceDir, workDir, signal } = task;
  const converted = join(task.sharedDir, 'source.gguf');
  const output = join(task.outDir, outputName(task));
  const seen: { report?: Report; error?: string } = {};
  const progressOf = followProgress();

  const exit = await supervise({
    name: 'gguf',
    command: process.execPath,
    args: childArguments({ action: 'quantize', name, recipe, sourceDir, converted, output }),
    workDir,
    signal,
    limits,
    onLine(line) {
      const report = parseReport(line);
      seen.report = report ?? seen.report;
      seen.error = ERROR_LINE.exec(line)?.[1] ?? seen.error;
      const progress = progressOf(line, report);
      if (progress) task.onProgress(progress);
    },
  });

  if (seen.report?.event === 'done') return;
  log.warn(`The GGUF engine failed on ${outputName(task)}; its log is ${exit.logPath}`);
  if (seen.report?.event === 'failed') throw explain(seen.report, seen.error);
  const how = exit.signal ?? `exit code ${String(exit.exitCode)}`;
  const hint = exit.signal === 'SIGKILL' ? 'The machine may be out of memory.' : 'Its log has the details.';
  throw new Failure('engine_crashed', `The GGUF engine stopped before it finished (${how}). ${hint}`, {
    next: 'retry',
  });
}

function followProgress(): (line: string, report: Report | undefined) => Progress | undefined {
  let start = 0;
  let first: { done: number; atMs: number } | undefined;
  return (line, report) => {
    if (report?.event === 'converting') {
      start = CONVERTING_SHARE;
      return { fraction: report.fraction * CONVERTING_SHARE, detail: 'converting to 16 bits' };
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

function explain({ code, message }: { code: string; message: string }, llamaError: string | undefined): Failure {
  if (code === 'disk_full') return new Failure(code, message, { next: 'pause' });
  if (llamaError === undefined) return new Failure(code, message);
  const why = truncate(llamaError, 200);
  if (/invalid data|validation failed/.test(llamaError)) {
    const advice = 'The source has weights that are NaN, infinite or too large for 16 bits; ask its author to mend it.';
    return new Failure('invalid_weights', `llama.cpp stopped: ${why}. ${advice}`);
  }
  return new Failure(code, `llama.cpp stopped: ${why}. The engine's log has the details.`);
}
