import type { Check } from '../../support/check.js';
import { freeDiskBytes, isWritableFolder } from '../../support/files.js';
import { formatBytes } from '../../support/format.js';

export async function checkFolder(name: string, dir: string, wantedBytes: number): Promise<Check[]> {
  if (!(await isWritableFolder(dir))) {
    return [
      { name, status: 'fail', detail: `${dir} cannot be written`, fix: 'Change its owner, or choose another folder.' },
    ];
  }
  const freeBytes = await freeDiskBytes(dir);
  const detail = `${dir}, ${formatBytes(freeBytes)} free`;
  if (freeBytes >= wantedBytes) return [{ name, status: 'ok', detail }];
  return [
    { name, status: 'warn', detail, fix: `Free up to ${formatBytes(wantedBytes)}, or move it to a larger disk.` },
  ];
}
