import { availableParallelism, cpus } from 'node:os';
import { plural } from '../support/format.js';
import { listGpus } from './gpus.js';

/** The hardware that does some work: these GPUs, the first one if the list is empty, or the CPU if there is no list. */
export async function machineName(devices: readonly number[] | undefined): Promise<string> {
  const cpu = `${cpus()[0]?.model.trim() ?? 'a CPU'} (${plural(availableParallelism(), 'thread')})`;
  if (!devices) return cpu;
  const used = (await listGpus()).filter(({ index }) => (devices.length > 0 ? devices : [0]).includes(index));
  // Only NVIDIA's tool names a card.
  return used.map(({ name }) => name).join(' + ') || `${cpu} with a GPU`;
}
