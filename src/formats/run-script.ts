import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { ProcessCommand } from '../process/launch.js';
import type { Exit } from '../process/process-files.js';
import { type ProcessLimits, canAdopt, stopSupervised, supervise } from '../process/supervise.js';
import { Failure, type NextStep, type ProblemOptions, diskFull } from '../support/errors.js';
import { readStateFile } from '../support/files.js';
import { packagePath } from '../support/package.js';
import { DISK_EXHAUSTED, VRAM_EXHAUSTED } from './exllama/causes.js';
import { ErrorLines } from './exllama/error-lines.js';
import { fitToShow, lackedMemoryForNow } from './exllama/failures.js';
import { pythonEnvironment } from './exllama/python.js';
import type { TaskContext } from './task.js';

export interface EvalScript {
  tool: string;
  /** A file in scripts/python. */
  file: string;
  /** The folder that holds the tool's package, if that is not installed. */
  dir?: string;
  python: string;
  limits: ProcessLimits;
}

/** The action also names the process and its files. The other fields are the arguments of its Python function. */
export interface ScriptRequest extends Record<string, unknown> {
  action: keyof typeof ACTIONS;
}

const ACTIONS = {
  convert: { doing: 'converting', failed: 'The model could not be converted' },
  replies: { doing: "scoring the source's replies", failed: 'The replies could not be measured' },
  reference: { doing: 'running transformers', failed: 'The source could not be run in transformers' },
  predict: { doing: 'running the source', failed: 'The source could not be run in the engine' },
  measure: { doing: 'comparing with the source', failed: 'The measurement could not run' },
  reply: { doing: 'answering the prompt', failed: 'The variant could not answer' },
};
const PROGRESS = /^progress (\d+)\/([1-9]\d*)$/;

/** Runs the script, or adopts a run with the same request from before a restart. */
export async function runScript<T>(
  task: TaskContext,
  script: EvalScript,
  request: ScriptRequest,
  schema: z.ZodType<T>,
): Promise<T> {
  const { workDir, signal } = task;
  const { action: name } = request;
  const requestPath = join(workDir, `${name}.request.json`);
  const answerPath = join(workDir, `${name}.answer.json`);
  if (!(await canAdopt(workDir, name)) || !isDeepStrictEqual(await readStateFile(requestPath, z.unknown()), request)) {
    await stopSupervised(workDir, script.limits.killGraceMs);
    await rm(answerPath, { force: true });
    await writeFile(requestPath, JSON.stringify(request));
  }

  const lines = new ErrorLines();
  const exit = await supervise({
    ...commandOf(script, task, requestPath, answerPath),
    name,
    workDir,
    signal,
    limits: script.limits,
    onLine(line) {
      const [, done, total] = PROGRESS.exec(line) ?? [];
      if (done) task.onProgress({ fraction: Number(done) / Number(total), detail: ACTIONS[name].doing });
      lines.read(line);
    },
  }).catch((error: unknown) => {
    throw error instanceof Failure
      ? cannotRun(name, 'it took too long and was stopped', { cause: error, next: error.next })
      : error;
  });

  // A complete answer counts even if CUDA crashed during exit.
  const answer = await readStateFile(
    answerPath,
    z.union([z.object({ reason: z.string() }), z.object({ value: schema })]),
  );
  if (answer && 'value' in answer) return answer.value;
  const lastError = lines.errors.at(-1) ?? (exit.signal === 'SIGKILL' ? undefined : lines.lastLine);
  if (answer) throw cannotRun(name, fitToShow(answer.reason), { cause: lastError });
  if (lastError !== undefined && DISK_EXHAUSTED.test(lastError)) throw diskFull(undefined, { cause: lastError });
  // A kill, or memory that another program holds, says nothing about the quant.
  const next = exit.signal !== null || (await lackedMemoryForNow(lastError, task.devices)) ? 'retry' : 'give-up';
  const operatorAdvice =
    exit.exitCode === 126 || exit.exitCode === 127 ? 'The operator needs to check PYTHON_BIN.' : undefined;
  throw cannotRun(name, explain(script, exit, lastError), { cause: lastError, next, operatorAdvice });
}

export function commandOf(
  script: EvalScript,
  { devices }: TaskContext,
  requestPath: string,
  answerPath: string,
): ProcessCommand {
  return {
    command: script.python,
    // -B keeps Python from writing bytecode into our package.
    args: ['-B', packagePath(`scripts/python/${script.file}`), requestPath, answerPath],
    env: { ...pythonEnvironment(devices), PYTHONPATH: script.dir ?? '' },
  };
}

function explain({ tool }: EvalScript, { exitCode, signal }: Exit, error: string | undefined): string {
  if (error && VRAM_EXHAUSTED.test(error)) return 'the GPU ran out of memory';
  if (error) return `${tool} failed (${fitToShow(error)})`;
  if (signal === 'SIGKILL') return 'it was killed, most likely for lack of system memory';
  if (exitCode === 126 || exitCode === 127) return 'Python cannot be started';
  return `${tool} stopped without an answer (${signal ?? `exit code ${String(exitCode)}`})`;
}

function cannotRun(
  action: ScriptRequest['action'],
  why: string,
  options: ProblemOptions & { next?: NextStep },
): Failure {
  return new Failure(`${action}_failed`, `${ACTIONS[action].failed}: ${why}.`, options);
}
