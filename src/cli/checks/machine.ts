import { devicesByLane } from '../../jobs/dispatch/lanes.js';
import type { Gpu } from '../../process/gpus.js';
import type { Check } from '../../support/check.js';
import { freeDiskBytes, isWritableFolder } from '../../support/files.js';
import { formatBytes } from '../../support/format.js';
import type { Settings } from '../../support/settings.js';

export async function checkFolder(name: string, dir: string, wantedBytes: number): Promise<Check[]> {
  if (!(await isWritableFolder(dir))) {
    const fix = 'Change its owner, or choose another folder.';
    return [{ name, status: 'fail', detail: `${dir} cannot be written`, fix }];
  }
  const freeBytes = await freeDiskBytes(dir);
  const detail = `${dir}, ${formatBytes(freeBytes)} free`;
  if (freeBytes >= wantedBytes) return [{ name, status: 'ok', detail }];
  const fix = `Free up to ${formatBytes(wantedBytes)}, or move it to a larger disk.`;
  return [{ name, status: 'warn', detail, fix }];
}

/** Shows which GPUs each concurrent job would get. */
export function checkDevices({ GPU_DEVICES, CONCURRENT_JOBS }: Settings, gpus: Gpu[]): Check[] {
  const name = 'GPU_DEVICES';
  const present = gpus.map((gpu) => gpu.index);
  const absent = GPU_DEVICES.filter((device) => !present.includes(device));
  if (absent.length > 0) {
    const fix = present.length > 0 ? `Choose from ${present.join(', ')}.` : 'Leave it empty on this machine.';
    return [{ name, status: 'fail', detail: `nvidia-smi lists no GPU ${absent.join(' or ')}`, fix }];
  }
  if (present.length === 0) return [];

  const devices = GPU_DEVICES.length > 0 ? GPU_DEVICES : present.slice(0, 1);
  const lanes = devicesByLane(devices, CONCURRENT_JOBS).map((lane) => `GPU ${lane.join('+')}`);
  const detail = lanes.length === 1 ? `a job runs on ${lanes.join()}` : `concurrent jobs run on ${lanes.join(', ')}`;
  if (devices.length >= CONCURRENT_JOBS) return [{ name, status: 'ok', detail }];
  const more = present.length > devices.length ? `, or set GPU_DEVICES=${present.join()}` : '';
  const fix = `Jobs that share a GPU can run out of VRAM. Lower CONCURRENT_JOBS to ${devices.length}${more}.`;
  return [{ name, status: 'warn', detail, fix }];
}
