import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { onlyDevices } from '../../process/gpus.js';
import { unlessMissing } from '../../support/files.js';

export function pythonEnvironment(devices: readonly number[]): Record<string, string> {
  return {
    PYTHONUNBUFFERED: '1',
    PYTHONUTF8: '1',
    PYTHONFAULTHANDLER: '1',
    HF_HUB_OFFLINE: '1',
    ...onlyDevices(devices),
  };
}

/** Reads the file as text, since importing the package loads torch and may compile CUDA code for minutes. */
export async function readVersion(packageDir: string): Promise<string | undefined> {
  const text = await unlessMissing(readFile(join(packageDir, 'version.py'), 'utf8'));
  return /__version__\s*=\s*["']([\w.+-]+)["']/.exec(text ?? '')?.[1];
}
