import { Failure, type NextStep } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { redact } from '../../support/redact.js';
import type { Task } from '../engine.js';
import { listGpus } from '../../process/gpus.js';
import type { Exit } from '../../process/process-files.js';
import { type Supervision, supervise } from '../../process/supervise.js';

/** The words in which ExLlamaV2's and ExLlamaV3's failure messages differ. */
export interface Wording {
  tool: string;
  afterKill: string;
}

interface LogSummary {
  /** Kept in order, since the first usually causes the rest. */
  errors: string[];
  where: string;
  /** Whether the converter was cutting its text into calibration rows. */
  readingCorpus?: boolean;
}

/** Follows a converter's output. */
interface ConverterLog extends LogSummary {
  finished: boolean;
  read(line: string): void;
}

interface MessageParts extends Wording {
  where: string;
  /** The converter's own words, fit to show. */
  quote: string;
}

interface Cause {
  code: string;
  /** The failure is final unless this says otherwise. */
  next?: NextStep;
  message: (parts: MessageParts) => string;
}

export const VRAM_EXHAUSTED = /OutOfMemoryError|(CUDA|HIP).*out of memory|CUBLAS_STATUS_ALLOC_FAILED|Insufficient VRAM/;
const DOCTOR = 'the operator can run quantsmith doctor';
/** A desktop uses less than this share of a GPU's memory. */
const SHARED_GPU_FRACTION = 0.2;

const OUT_OF_VRAM: Cause = {
  code: 'out_of_vram',
  message: ({ where }) => `The GPU ran out of memory${where}; this model needs a larger GPU at any bitrate.`,
};
const GPU_SHARED: Cause = {
  code: 'out_of_vram',
  next: 'retry',
  message: ({ where }) =>
    `The GPU ran out of memory${where} while another program was using it; trying again may work.`,
};
const OUT_OF_RAM: Cause = {
  code: 'out_of_ram',
  next: 'retry',
  message: ({ where, afterKill }) =>
    `The converter was killed${where}, most likely for lack of system memory; ${afterKill}.`,
};
const BROKEN: Cause = {
  code: 'engine_broken',
  next: 'pause',
  message: ({ tool, quote }) => `${tool} cannot run on this machine (${quote}); ${DOCTOR}.`,
};
const CRASHED: Cause = {
  code: 'engine_crashed',
  next: 'retry',
  message: ({ where, quote }) => `The converter crashed${where} (${quote}); trying again may work.`,
};
const UNKNOWN: Cause = {
  code: 'engine_failed',
  message: ({ where, quote }) => `The converter failed${where} (${quote}); its log has the details.`,
};

/** These patterns are matched against the converter's error lines. */
const CAUSES: readonly (Cause & { pattern: RegExp })[] = [
  { pattern: VRAM_EXHAUSTED, ...OUT_OF_VRAM },
  { pattern: /^MemoryError|can't allocate memory|Cannot allocate memory|bad_alloc/, ...OUT_OF_RAM },
  {
    pattern: /No space left on device|Disk quota exceeded|\d+ requested and \d+ written/,
    code: 'disk_full',
    next: 'pause',
    message: () => 'The disk filled up; the operator needs to free some space.',
  },
  {
    pattern: /cholesky|LinAlgError|non-finite|NaN values/i,
    code: 'unstable_model',
    message: ({ where }) =>
      `The model's activations became infinite or NaN${where}, so it is numerically unstable; a nearby bitrate sometimes gets through, but the same one will fail again.`,
  },
  {
    pattern: /Unknown architecture|No architecture defined|Multiple architectures defined/,
    code: 'unsupported_architecture',
    message: ({ tool }) => `The installed ${tool} does not support this model's architecture; a later version may.`,
  },
  {
    pattern: /Required tensor|No tensors found for|Unknown dtype/,
    code: 'unsupported_weights',
    message: ({ quote }) =>
      `The model's weights are incomplete or unreadable (${quote}); link a whole BF16 or F16 copy.`,
  },
  {
    pattern:
      /^(ModuleNotFound|Import)Error|Error building extension|CUDA_HOME|Ninja is required|NVIDIA driver|not compiled with CUDA|No CUDA (GPUs|device)|invalid device ordinal|no kernel image|standard_cal_data/,
    ...BROKEN,
  },
  {
    pattern: /^FileNotFoundError: .*(processor_config|tokenizer)\.json|^Exception: No such file or directory/,
    code: 'unsupported_weights',
    message: ({ quote }) =>
      `The model lacks a tokenizer or processor file that the converter reads (${quote}); ask its author to upload it.`,
  },
  {
    pattern: /Missing any of the following keys/,
    code: 'unsupported_architecture',
    message: ({ quote }) =>
      `config.json lacks a setting that the converter needs (${quote}); ask its author to add it.`,
  },
  { pattern: /CUDA error|CUBLAS_STATUS|GPU assert/, ...CRASHED },
  {
    pattern: /^ !! Error: |^\w+\.py: error: |cannot override with new value/,
    code: 'engine_rejected',
    message: ({ quote }) => `The converter rejected its settings (${quote}); ${DOCTOR} to check its version.`,
  },
];

const CORPUS_TOO_SMALL: Cause = {
  code: 'calibration_too_large',
  message: () =>
    "The converter's calibration text is too short for this profile with this tokenizer; try profile:balanced.",
};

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
  { errors, where, readingCorpus = false }: LogSummary,
  { devices }: Pick<Task, 'devices'>,
  wording: Wording,
): Promise<Failure> {
  const [found, words] = fromErrors(errors, readingCorpus) ?? fromExit(exit, errors[0]);
  const cause = found.code === OUT_OF_VRAM.code && (await isGpuShared(devices)) ? GPU_SHARED : found;
  const message = cause.message({ ...wording, where, quote: fitToShow(words) });
  return new Failure(cause.code, message, { next: cause.next, cause: errors[0] });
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

function fromExit({ exitCode, signal }: Exit, firstError: string | undefined): [Cause, string] {
  if (firstError !== undefined) return [UNKNOWN, firstError];
  if (signal === 'SIGKILL') return [OUT_OF_RAM, signal];
  if (signal !== null) return [CRASHED, signal];
  if (exitCode === 126 || exitCode === 127) return [BROKEN, 'PYTHON_BIN cannot be started'];
  return exitCode === 0 ? [CRASHED, 'it stopped early without an error'] : [UNKNOWN, `exit code ${String(exitCode)}`];
}

/** Our own process has ended by now, so any memory in use belongs to another program. */
async function isGpuShared(devices: readonly number[]): Promise<boolean> {
  const ours = (await listGpus()).filter(({ index }) => (devices.length > 0 ? devices : [0]).includes(index));
  return ours.some(({ freeBytes, totalBytes }) => freeBytes < totalBytes * (1 - SHARED_GPU_FRACTION));
}
