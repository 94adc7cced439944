import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type ProcessLimits, type Supervision, supervise } from '../../process/supervise.js';
import { Failure, diskFull } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { Log } from '../../support/log.js';
import { packagePath } from '../../support/package.js';
import type { RunTask } from '../runtime.js';
import type { TaskContext } from '../task.js';
import { type ChildMessage, type ChildRequest, type Paths, parseMessage } from './messages.js';
import { fileNameOf } from './replacing.js';
import { SHARD_SUFFIX } from './shards.js';

export interface ChildOptions {
  limits: ProcessLimits;
  log: Log;
  /** A larger output is split into shards. */
  fileLimitBytes: number;
  gpuLibrary?: string;
}

export interface ChildRun<Request extends { action: string } = ChildRequest> extends Pick<
  Supervision,
  'name' | 'env' | 'prepare'
> {
  request: Request;
  /** Another format's child, which reports as ours does. */
  program?: Program;
  onMessage: (message: ChildMessage) => void;
  onLine?: (line: string) => void;
}

interface Program {
  engine: string;
  path: string;
}

const OWN_PROGRAM: Program = { engine: 'GGUF', path: 'dist/formats/gguf/child/main.js' };
const ERROR_LINE = /failed to quantize: (.*)/;

function outputName(task: RunTask): string {
  if (!('recipe' in task)) return (task.quantFiles[0] ?? '').replace(SHARD_SUFFIX, '');
  // A release that named a file after its type and its size may have made it.
  const begun = `${task.name}-${task.recipe.label}.gguf`;
  return existsSync(join(task.outDir, begun)) ? begun : fileNameOf(task.name, task.recipe);
}

export function upstreamPath({ sharedDir }: TaskContext): string {
  return join(sharedDir, 'upstream.gguf');
}

export function pathsOf(task: RunTask): Paths {
  const { name, provenance, sourceDir, sharedDir, outDir } = task;
  const isUpstream = existsSync(upstreamPath(task));
  const converted = isUpstream ? upstreamPath(task) : join(sharedDir, 'source.gguf');
  return { name, provenance, sourceDir, converted, isUpstream, output: join(outDir, outputName(task)) };
}

export function childArguments(request: { action: string; gpuLibrary?: string }, { path } = OWN_PROGRAM): string[] {
  return [packagePath(path), JSON.stringify(request)];
}

/** Runs a request in the child process, and throws if it fails. */
export async function runChild<Request extends { action: string } = ChildRequest>(
  task: RunTask,
  run: ChildRun<Request>,
  { limits, log }: ChildOptions,
): Promise<void> {
  const { request, program = OWN_PROGRAM, onMessage, onLine, ...supervision } = run;
  const seen: { message?: ChildMessage; error?: string } = {};
  const exit = await supervise({
    ...supervision,
    command: process.execPath,
    args: childArguments(request, program),
    workDir: task.workDir,
    signal: task.signal,
    limits,
    onLine(line) {
      const message = parseMessage(line);
      seen.message = message ?? seen.message;
      seen.error = ERROR_LINE.exec(line)?.[1] ?? seen.error;
      if (message) onMessage(message);
      else onLine?.(line);
    },
  });

  if (seen.message?.event === 'done') return;
  log.warn(`The ${program.engine} engine failed on ${outputName(task)}; its log is ${exit.logPath}`);
  if (seen.message?.event === 'failed') throw explain(seen.message, seen.error);
  const how = exit.signal ?? `exit code ${String(exit.exitCode)}`;
  const hint = exit.signal === 'SIGKILL' ? 'The machine may be out of memory.' : 'Its log has the details.';
  throw new Failure('engine_crashed', `The ${program.engine} engine stopped before it finished (${how}). ${hint}`, {
    next: 'retry',
  });
}

function explain(failed: ChildMessage & { event: 'failed' }, llamaError: string | undefined): Failure {
  const { code, message, advice, operatorAdvice } = failed;
  if (code === 'disk_full') return diskFull(message);
  if (llamaError === undefined) return new Failure(code, message, { advice, operatorAdvice });
  const why = truncate(llamaError, 200);
  if (/invalid data|validation failed/.test(llamaError)) {
    const fix = 'The source has weights that are not finite, or too large for this type. BF16 holds any finite value.';
    return new Failure('invalid_weights', `llama.cpp stopped: ${why}.`, { advice: fix });
  }
  return new Failure(code, `llama.cpp stopped: ${why}. The engine's log has the details.`);
}
