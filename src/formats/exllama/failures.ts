import { listGpus } from '../../process/gpus.js';
import type { Exit } from '../../process/process-files.js';
import { type Supervision, supervise } from '../../process/supervise.js';
import { Failure } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { redact } from '../../support/redact.js';
import type { Task } from '../task.js';
import {
  CAUSES,
  CORPUS_TOO_SMALL,
  CRASHED,
  type Cause,
  GPU_SHARED,
  NO_PYTHON,
  OUT_OF_RAM,
  OUT_OF_VRAM,
  UNKNOWN,
  type Wording,
} from './causes.js';
import type { ErrorLines } from './error-lines.js';

interface LogSummary extends Pick<ErrorLines, 'errors' | 'lastLine'> {
  where: string;
  /** Whether the converter was cutting its text into calibration rows. */
  readingCorpus?: boolean;
}

/** Follows a converter's output. */
interface ConverterLog extends LogSummary {
  finished: boolean;
  read(line: string): void;
}

/** A desktop uses less than this share of a GPU's memory. */
const SHARED_GPU_FRACTION = 0.2;

/** Runs or adopts a converter, and explains a failure. Its log must confirm success, as it also exits 0 on errors. */
export async function runConverter(
  task: Task,
  run: Omit<Supervision, 'workDir' | 'signal' | 'onLine'>,
  log: ConverterLog,
  wording: Wording,
): Promise<void> {
  const exit = await supervise({ ...run, workDir: task.workDir, signal: task.signal, onLine: (it) => log.read(it) });
  if (exit.exitCode !== 0 || !log.finished) throw await explainFailure(exit, log, task, wording);
}

/** Names the first real cause: an error in another thread is followed by misleading ones from the main thread. */
export async function explainFailure(
  exit: Exit,
  { errors, lastLine, where, readingCorpus = false }: LogSummary,
  { devices }: Pick<Task, 'devices'>,
  wording: Wording,
): Promise<Failure> {
  const [found, words] = fromErrors(errors, readingCorpus) ?? fromExit(exit, errors[0], lastLine);
  const cause = found.code === OUT_OF_VRAM.code && (await isGpuShared(devices)) ? GPU_SHARED : found;
  const message = cause.message({ ...wording, where, quote: fitToShow(words) });
  return new Failure(cause.code, message, { next: cause.next, operatorAdvice: cause.operatorAdvice, cause: errors[0] });
}

/** Whether an error is a lack of memory that may pass. */
export async function lackedMemoryForNow(error: string | undefined, devices: readonly number[]): Promise<boolean> {
  const [cause] = fromErrors(error === undefined ? [] : [error], false) ?? [];
  return cause?.code === OUT_OF_RAM.code || (cause?.code === OUT_OF_VRAM.code && (await isGpuShared(devices)));
}

/** Strips secrets and this machine's paths from text that members will see. */
export function fitToShow(words: string): string {
  return truncate(
    redact(words)
      .replace(/(?<![\w:/])\/(?:[^\s/'"]+\/)+/g, '')
      .replace(/^ !! /, '')
      .replace(/\s+/g, ' '),
    200,
  );
}

function fromErrors(errors: string[], readingCorpus: boolean): [Cause, string] | undefined {
  for (const error of errors) {
    if (readingCorpus && error === 'IndexError: list index out of range') return [CORPUS_TOO_SMALL, error];
    const cause = CAUSES.find(({ pattern }) => pattern.test(error));
    if (cause) return [cause, error];
  }
  return undefined;
}

function fromExit(
  { exitCode, signal }: Exit,
  firstError: string | undefined,
  lastLine: string | undefined,
): [Cause, string] {
  if (firstError !== undefined) return [UNKNOWN, firstError];
  if (signal === 'SIGKILL') return [OUT_OF_RAM, signal];
  if (exitCode === 126 || exitCode === 127) return [NO_PYTHON, ''];
  const known = fromErrors(lastLine === undefined ? [] : [lastLine], false);
  if (known) return known;
  const ending = signal ?? (exitCode === 0 ? 'it stopped early without an error' : `exit code ${String(exitCode)}`);
  return [
    signal !== null || exitCode === 0 ? CRASHED : UNKNOWN,
    lastLine === undefined ? ending : `${ending}, after "${lastLine}"`,
  ];
}

/** Our own process has ended by now, so any memory in use belongs to another program. */
async function isGpuShared(devices: readonly number[]): Promise<boolean> {
  const ours = (await listGpus()).filter(({ index }) => (devices.length > 0 ? devices : [0]).includes(index));
  return ours.some(({ freeBytes, totalBytes }) => freeBytes < totalBytes * (1 - SHARED_GPU_FRACTION));
}
