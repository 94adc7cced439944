import { runTool } from '../../process/environment.js';
import type { Explanation } from '../../support/errors.js';
import { parseMessage } from './messages.js';
import { childArguments } from './run-child.js';

const PROBE_TIMEOUT_MS = 30_000;

type Finding =
  { available: true; version: string; devices: string[]; nsPerWeight?: number } | ({ available: false } & Explanation);

/** Loads llama.cpp as a job would, in a process that is free to crash. */
export async function probe(gpuLibrary?: string): Promise<Finding> {
  const args = childArguments({ action: 'probe', gpuLibrary });
  const { stdout, shortMessage, signal } = await runTool(process.execPath, args, PROBE_TIMEOUT_MS);
  const last = stdout.split('\n').map(parseMessage).findLast(Boolean);
  if (last?.event === 'done')
    return { available: true, version: last.version, devices: last.devices ?? [], nsPerWeight: last.nsPerWeight };
  const crash = `llama.cpp could not be started (${signal ?? shortMessage?.split(':')[0] ?? 'no answer'}).`;
  if (last?.event !== 'failed') return { available: false, summary: crash };
  return { available: false, summary: last.message, operatorAdvice: last.operatorAdvice };
}
