import { access, constants } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Check } from '../../support/check.js';
import { exists, freeDiskBytes } from '../../support/files.js';
import { formatBytes } from '../../support/format.js';

export async function checkFolder(name: string, dir: string, wantedBytes: number): Promise<Check[]> {
  let nearest = dir;
  while (!(await exists(nearest))) nearest = dirname(nearest);
  if (
    !(await access(nearest, constants.W_OK).then(
      () => true,
      () => false,
    ))
  ) {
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
