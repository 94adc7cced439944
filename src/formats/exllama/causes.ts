// The known ways in which ExLlama's converters fail, and what to do about each.
import type { NextStep } from '../../support/errors.js';
import { RUN_DOCTOR } from '../engine.js';

/** The words in which ExLlamaV2's and ExLlamaV3's failure messages differ. */
export interface Wording {
  tool: string;
  afterKill: string;
}

interface MessageParts extends Wording {
  where: string;
  /** The converter's own words, fit to show. */
  quote: string;
}

export interface Cause {
  code: string;
  /** The failure is final unless this says otherwise. */
  next?: NextStep;
  message: (parts: MessageParts) => string;
  operatorAdvice?: string;
}

export const VRAM_EXHAUSTED =
  /OutOfMemoryError|(CUDA|HIP|GPU ?assert).*out of memory|CUBLAS_STATUS_ALLOC_FAILED|Insufficient VRAM/;
export const DISK_EXHAUSTED = /No space left on device|Disk quota exceeded|\d+ requested and \d+ written/;

export const OUT_OF_VRAM: Cause = {
  code: 'out_of_vram',
  message: ({ where }) => `The GPU ran out of memory${where}; this model needs a larger GPU at any bitrate.`,
};
export const GPU_SHARED: Cause = {
  code: 'out_of_vram',
  next: 'retry',
  message: ({ where }) =>
    `The GPU ran out of memory${where} while another program was using it; trying again may work.`,
};
export const OUT_OF_RAM: Cause = {
  code: 'out_of_ram',
  next: 'retry',
  message: ({ where, afterKill }) =>
    `The converter was killed${where}, most likely for lack of system memory; ${afterKill}.`,
};
const BROKEN: Cause = {
  code: 'engine_broken',
  next: 'pause',
  message: ({ tool, quote }) => `${tool} cannot run on this machine (${quote}).`,
  operatorAdvice: RUN_DOCTOR,
};
export const NO_PYTHON: Cause = {
  ...BROKEN,
  message: ({ tool }) => `${tool} cannot run on this machine.`,
  operatorAdvice: `PYTHON_BIN cannot be started. ${RUN_DOCTOR}`,
};
export const CRASHED: Cause = {
  code: 'engine_crashed',
  next: 'retry',
  message: ({ where, quote }) => `The converter crashed${where} (${quote}); trying again may work.`,
};
export const UNKNOWN: Cause = {
  code: 'engine_failed',
  message: ({ where, quote }) => `The converter failed${where} (${quote}); its log has the details.`,
};

/** These patterns are matched against the converter's error lines. */
export const CAUSES: readonly (Cause & { pattern: RegExp })[] = [
  { pattern: VRAM_EXHAUSTED, ...OUT_OF_VRAM },
  { pattern: /^MemoryError|can't allocate memory|Cannot allocate memory|bad_alloc/, ...OUT_OF_RAM },
  {
    pattern: DISK_EXHAUSTED,
    code: 'disk_full',
    next: 'pause',
    message: () => 'The disk filled up.',
    operatorAdvice: 'The operator needs to free some space.',
  },
  {
    pattern: /OutOfResources|NoFittingConfig|too many resources requested for launch/,
    code: 'gpu_too_old',
    message: ({ where, quote, tool }) =>
      `A kernel needs more shared memory than this GPU has${where} (${quote}); it takes an RTX 30 series or newer card, or a later ${tool}, and format:gguf needs neither.`,
  },
  {
    pattern:
      /Failed to find C compiler|Python\.h: No such file|CalledProcessError: .*(cuda_utils|__triton_launcher|main\.c)/,
    ...BROKEN,
    message: ({ quote }) => `Triton cannot build its launcher (${quote}).`,
    operatorAdvice: "The operator needs to install gcc and Python's headers (python3-dev).",
  },
  {
    pattern:
      /no kernel image|driver version is insufficient|unsupported toolchain|undefined symbol|symbol lookup error/,
    ...BROKEN,
    message: ({ tool, quote }) => `${tool} was built for another GPU, driver or torch (${quote}).`,
    operatorAdvice: 'The operator can upgrade the driver, or delete its venv folder and set it up again.',
  },
  {
    pattern: /Quantization error \(\d\)/,
    code: 'engine_crashed',
    next: 'retry',
    message: ({ where, quote }) =>
      `A packed layer did not compute what it should${where} (${quote}), which points to extreme weights or an unstable GPU; if trying again fails too, choose format:exl3.`,
  },
  {
    pattern: /Corrupted job/,
    code: 'engine_crashed',
    next: 'retry',
    message: () => "The converter's checkpoint was damaged by an earlier stop; trying again starts it afresh.",
  },
  {
    pattern: /Unable to fit output tensor in single shard/,
    code: 'unsupported_weights',
    message: ({ tool }) => `One of the model's tensors is too large for a file of ${tool}'s; choose another format.`,
  },
  {
    pattern: /cholesky|LinAlgError|non-finite|NaN values|Measurement\/inference error|Hessian is not invertible/i,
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
    pattern: /Required tensor|No tensors found for|Unknown dtype|Could not find .* in model|No \.safetensors files/,
    code: 'unsupported_weights',
    message: ({ quote }) =>
      `The model's weights are incomplete or unreadable (${quote}); link a whole BF16 or F16 copy.`,
  },
  {
    pattern:
      /^(ModuleNotFound|Import)Error|Error building extension|CUDA_HOME|Ninja is required|NVIDIA driver|not compiled with CUDA|No CUDA (GPUs|device)|invalid device ordinal|standard_cal_data/,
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
  { pattern: /CUDA error|CUBLAS_STATUS|GPU ?assert/, ...CRASHED },
  {
    pattern:
      /^ !! Error: |^\w+\.py: error: |cannot override with new value|^(Please specify|Conflicting options)|is not a supported option/,
    code: 'engine_rejected',
    message: ({ quote }) => `The converter rejected its settings (${quote}).`,
    operatorAdvice: 'The operator can run quantsmith doctor to check its version.',
  },
];

export const CORPUS_TOO_SMALL: Cause = {
  code: 'calibration_too_large',
  message: () =>
    "The converter's calibration text is too short for this profile with this tokenizer; try profile:balanced.",
};
