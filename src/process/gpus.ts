import { freemem, totalmem } from 'node:os';
import { runTool } from './environment.js';

export interface Gpu {
  index: number;
  name: string;
  totalBytes: number;
  freeBytes: number;
  driver: string;
}

const QUERY = ['--query-gpu=index,name,memory.total,memory.free,driver_version', '--format=csv,noheader,nounits'];
const ROW = /^(\d+), (.+), ([^,]+), ([^,]+), ([^,\s]+)\s*$/;

/** The devices that `nvidia-smi` lists. Empty when there is none, or no working driver. */
export async function listGpus(): Promise<Gpu[]> {
  const { stdout, failed } = await runTool('nvidia-smi', QUERY, 15_000);
  if (failed) return [];
  return stdout.split('\n').flatMap((line) => {
    const [, index, name, total, free, driver] = ROW.exec(line) ?? [];
    if (!name || !driver) return [];
    // A GPU that shares the host's memory reports `[N/A]`.
    return {
      index: Number(index),
      name,
      totalBytes: bytes(total) ?? totalmem(),
      freeBytes: bytes(free) ?? freemem(),
      driver,
    };
  });
}

/** The variables that confine a process to these devices. No devices mean the first, which is what pre-flight sizes. */
export function onlyDevices(devices: readonly number[]): Record<string, string> {
  // An operator who has set the variable has chosen already.
  if (devices.length === 0 && process.env.CUDA_VISIBLE_DEVICES !== undefined) return {};
  // Unless told, CUDA orders devices by speed and nvidia-smi by slot.
  return { CUDA_DEVICE_ORDER: 'PCI_BUS_ID', CUDA_VISIBLE_DEVICES: devices.join() || '0' };
}

function bytes(mebibytes = ''): number | undefined {
  return /^\d+$/.test(mebibytes) ? Number(mebibytes) * 2 ** 20 : undefined;
}
