import { join } from 'node:path';
import { onlyDevices } from '../../process/gpus.js';
import { Failure } from '../../support/errors.js';
import { exists, writeDurably } from '../../support/files.js';
import type { RunTask } from '../runtime.js';
import { type ChildOptions, type ChildRun, runChild } from './run-child.js';

/** The failures that a driver, a lack of video memory or a GPU's 16-bit kernels can cause. */
const GPU_FAULTS = new Set([
  'gpu_unavailable',
  'engine_crashed',
  'inference_failed',
  'internal',
  'stalled',
  'output_not_finite',
  'source_not_finite',
  'unstable_model',
]);

/** Runs a request on the GPU if one is set up. Once that has failed, the rest of the job runs on the CPU. */
export async function runOnGpu<Request extends { action: string }>(
  task: RunTask,
  run: ChildRun<Request>,
  options: ChildOptions,
): Promise<void> {
  const { gpuLibrary, log } = options;
  const failedPath = join(task.sharedDir, 'gpu-failed');
  if (gpuLibrary !== undefined && !(await exists(failedPath))) {
    const env = { ...run.env, ...onlyDevices(task.devices) };
    try {
      await runChild(task, { ...run, name: `${run.name}-gpu`, request: { ...run.request, gpuLibrary }, env }, options);
      return;
    } catch (error) {
      if (!(error instanceof Failure) || !GPU_FAULTS.has(error.code)) throw error;
      await writeDurably(failedPath, error.message);
      log.warn(`GGUF work failed on the GPU and goes on without it: ${error.message}`);
      task.onNotice(`The GPU could not do this work (${error.code}), so the CPU does it, which is slower.`);
    }
  }
  await runChild(task, run, options);
}
