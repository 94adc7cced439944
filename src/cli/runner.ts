import type { Dispatcher, RunListener } from '../jobs/dispatch/dispatcher.js';
import { devicesByLane } from '../jobs/dispatch/lanes.js';
import { LocalDispatcher } from '../jobs/dispatch/local.js';
import { JobRunner } from '../jobs/runner.js';
import type { Services } from '../operations/services.js';
import { Pipeline } from '../pipeline/pipeline.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { totalRamBytes } from '../support/memory.js';
import type { Core } from './core.js';

/** Runs the queue's jobs, on this machine unless a dispatcher is given. */
export function createRunner(
  core: Core,
  { settings, queue, failureLogs, log }: Services,
  destination: () => Promise<Destination>,
  createDispatcher?: (listener: RunListener) => Dispatcher,
): JobRunner {
  const pipeline = new Pipeline({ ...core, destination });
  const lanes = devicesByLane(settings.GPU_DEVICES, settings.CONCURRENT_JOBS);
  const local = (listener: RunListener): Dispatcher =>
    new LocalDispatcher(pipeline, lanes, listener, { overlap: settings.OVERLAP_STAGES, ramBytes: totalRamBytes() });
  // By default this is 30 s, about as long as the attempts at one request take.
  const firstHoldMs = Math.max(1000, 30 * settings.HF_RETRY_BASE_DELAY_MS);
  return new JobRunner({ queue, failureLogs, log, firstHoldMs, createDispatcher: createDispatcher ?? local });
}
