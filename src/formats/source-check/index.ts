import assert from 'node:assert';
import { readFolderFacts } from '../../model/facts.js';
import type { Purpose } from '../../model/purpose.js';
import { elementCount } from '../../model/safetensors.js';
import { runTool } from '../../process/environment.js';
import type { ProcessLimits } from '../../process/supervise.js';
import { Failure } from '../../support/errors.js';
import { sum, truncate } from '../../support/format.js';
import { freeRamBytes } from '../../support/memory.js';
import { runScript } from '../run-script.js';
import type { Runtime } from '../runtime.js';
import { type Task, during } from '../task.js';
import { judgeSource } from './judge.js';
import { type SourceCheck, probeSchema, referenceSchema } from './result.js';

export interface ReferenceTools {
  /** Those of the engines that are set up. */
  pythons: readonly string[];
  limits: ProcessLimits;
}

interface Checking extends Pick<ReferenceTools, 'limits'> {
  python: string;
  /** The folder that `transformers` reads. */
  referenceDir: string;
  purpose: Purpose | undefined;
}

const FIND_PACKAGES =
  'import importlib.util as it, sys; sys.exit(not all(map(it.find_spec, ["torch", "transformers"])))';
/** Python, torch and the activations. */
const PROCESS_BYTES = 1.5e9;
const CANNOT_RUN = ['inference_failed', 'predict_failed', 'reference_failed'];

/** This imports neither, and so takes a few milliseconds. */
export async function pythonWithTransformers(pythons: readonly string[]): Promise<string | undefined> {
  for (const python of new Set(pythons))
    if (!(await runTool(python, ['-c', FIND_PACKAGES], 30_000)).failed) return python;
  return undefined;
}

/** Runs the source in `transformers` and in the engine, and compares the two. */
export async function compareWithTransformers(runtime: Runtime, task: Task, checking: Checking): Promise<SourceCheck> {
  const { python, limits, referenceDir, purpose } = checking;
  const { tensors, parameters } = await readFolderFacts(referenceDir);
  if (tensors.length === 0)
    return { status: 'skipped', detail: 'The source is not in a layout that transformers loads.' };
  // It holds at least 16 bits of each weight, and one tensor at a time in 32.
  const weightBytes = Math.max(2 * parameters, sum(tensors.map((it) => it.sizeBytes)));
  const widenedBytes = tensors.reduce((most, it) => Math.max(most, 4 * elementCount(it)), 0);
  if (weightBytes + widenedBytes + PROCESS_BYTES > freeRamBytes())
    return {
      status: 'skipped',
      detail: 'The machine that made it had too little free memory to load the source in transformers.',
    };
  try {
    const script = { tool: 'transformers', file: 'reference.py', python, limits };
    const request = { action: 'reference', folder: referenceDir, kind: purpose?.kind ?? 'generator' } as const;
    const reference = await runScript(during(task, 0, 0.5), script, request, referenceSchema);
    const outputs = await runtime.runSource?.(during(task, 0.5, 1), probeSchema.parse(reference));
    assert(outputs);
    return judgeSource(reference, outputs);
  } catch (error) {
    if (!(error instanceof Failure) || !CANNOT_RUN.includes(error.code)) throw error;
    task.signal.throwIfAborted();
    return { status: 'skipped', detail: truncate(error.summary, 300) };
  }
}
