import { readdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { pauseFor } from '../support/backoff.js';
import { Failure, Interruption } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import { formatDuration } from '../support/format.js';
import { isLeaderAlive, stopGroup } from './group.js';
import { type ProcessCommand, launch } from './launch.js';
import { LogTail } from './log-tail.js';
import { type Exit, RECORD_SUFFIX, type SupervisedProcess, ProcessFiles } from './process-files.js';

export interface ProcessLimits {
  timeoutMs: number;
  /** How long the log may stay silent. */
  stallMs: number;
  /** The time between SIGTERM and SIGKILL. */
  killGraceMs: number;
}

export interface Supervision extends ProcessCommand {
  /** The log is `<workDir>/<name>.log`. */
  name: string;
  workDir: string;
  signal: AbortSignal;
  limits: ProcessLimits;
  /** Sets up a new process's files after all others in `workDir` have stopped. Adoption skips this. */
  prepare?: () => Promise<void>;
  /** Gets every line of stdout and stderr, from the first one even when the process is adopted. */
  onLine: (line: string) => void;
}

/** The log is polled often while it grows, and less often the longer it is silent. */
const POLL_MS = { min: 50, max: 1000 };

/**
 * Runs a command to its end, or adopts the one that an earlier call left under the same name and folder.
 * An exit is returned only once: the next call starts a new process, with a new log.
 * Unless the signal says `detach`, the whole process group has ended when this settles.
 */
export async function supervise(options: Supervision): Promise<Exit & { logPath: string }> {
  const { name, workDir, signal, limits, prepare } = options;
  const files = new ProcessFiles(workDir, name);
  try {
    signal.throwIfAborted();
    let run = await findAdoptable(files);
    if (!run) {
      await (prepare ? stopSupervised(workDir, limits.killGraceMs).then(prepare) : discard(files, limits.killGraceMs));
      run = await launch(options, files);
    }
    return { ...(await watch(run, files, options)), logPath: files.logPath };
  } finally {
    const detached = signal.reason instanceof Interruption && signal.reason.kind === 'detach';
    if (!detached) await discard(files, limits.killGraceMs);
  }
}

/** Whether `supervise` would adopt a process, running or finished. If so, its files must be left alone. */
export async function canAdopt(workDir: string, name: string): Promise<boolean> {
  return (await findAdoptable(new ProcessFiles(workDir, name))) !== undefined;
}

/** Stops and forgets every process recorded in this folder or below it. */
export async function stopSupervised(workDir: string, killGraceMs: number): Promise<void> {
  // Lists one folder at a time, because a recursive listing fails if a running converter renames a subfolder.
  const entries = (await unlessMissing(readdir(workDir, { withFileTypes: true }))) ?? [];
  const records = entries.filter(({ name }) => name.endsWith(RECORD_SUFFIX));
  await Promise.all([
    ...records.map(({ name }) => discard(new ProcessFiles(workDir, basename(name, RECORD_SUFFIX)), killGraceMs)),
    ...entries.filter((it) => it.isDirectory()).map(({ name }) => stopSupervised(join(workDir, name), killGraceMs)),
  ]);
}

async function findAdoptable(files: ProcessFiles): Promise<SupervisedProcess | undefined> {
  const record = await files.readRecord();
  if (!record) return undefined;
  // The leader is checked first, because it writes the exit status just before it ends.
  if (!(await isLeaderAlive(record)) && !(await files.readExit())) return undefined;
  return {
    startedAt: record.startedAt,
    async exit() {
      if (await isLeaderAlive(record)) return undefined;
      return (await files.readExit()) ?? { exitCode: null, signal: 'SIGKILL' };
    },
  };
}

async function watch(
  run: SupervisedProcess,
  files: ProcessFiles,
  { signal, limits, onLine }: Supervision,
): Promise<Exit> {
  const tail = new LogTail(files.logPath, onLine);
  const wakeUp = AbortSignal.any([signal, run.ended ?? []].flat());
  let lastOutputAt = performance.now();
  for (;;) {
    const exit = await run.exit();
    if (await tail.read()) lastOutputAt = performance.now();
    if (exit) tail.flush();
    signal.throwIfAborted();
    if (exit) return exit;
    if (Date.now() - run.startedAt > limits.timeoutMs) {
      const message = `The converter was stopped at the time limit of ${formatDuration(limits.timeoutMs)}.`;
      throw new Failure('timed_out', message, { operatorAdvice: 'The operator can raise QUANTIZE_TIMEOUT_MS.' });
    }
    const silentMs = performance.now() - lastOutputAt;
    if (silentMs > limits.stallMs) {
      const message = `The converter was stopped after ${formatDuration(limits.stallMs)} without a sign of life.`;
      throw new Failure('stalled', message, { advice: 'Trying again may help.', next: 'retry' });
    }
    await pauseFor(Math.min(POLL_MS.max, Math.max(POLL_MS.min, silentMs / 2)), wakeUp);
  }
}

async function discard(files: ProcessFiles, killGraceMs: number): Promise<void> {
  const record = await files.readRecord();
  if (record) await stopGroup(record, killGraceMs);
  await files.removeAllButLog();
}
