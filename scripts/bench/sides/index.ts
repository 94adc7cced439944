import { homedir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { z } from 'zod';
import { exists } from '../../../src/support/files.js';
import { packagePath } from '../../../src/support/package.js';
import { bundle } from '../../bundle.js';

const CONTRACT_DIR = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'quantsmith');
export const LLAMA_CPP_DIR = join(CONTRACT_DIR, 'llama.cpp');

const usageSchema = z.object({ seconds: z.number(), cpuSeconds: z.number(), peakBytes: z.number() });
export type Usage = z.infer<typeof usageSchema>;

/** Runs a command as a process of its own, from start to exit, with nothing left for the disk to catch up on. */
export async function measure(command: string[], env: Record<string, string> = {}): Promise<Usage> {
  await execa('sync');
  const { stdout } = await execa('python3', [sidePath('usage.py'), ...command], { env });
  return usageSchema.parse(JSON.parse(stdout));
}

/** The command for one of our sides. It is built as the bot is, since tsx would add its own time and memory. */
export async function ourSide(name: 'transfer' | 'convert' | 'mend' | 'readers'): Promise<string[]> {
  await bundle({ [`bench/${name}`]: sidePath(`${name}.ts`) });
  return [process.execPath, packagePath(`dist/bench/${name}.js`)];
}

/** The interpreter that has huggingface_hub, torch and what llama.cpp's converter needs. */
export async function contractPython(): Promise<string> {
  const python = join(CONTRACT_DIR, 'contract-env', 'bin', 'python');
  if ((await exists(python)) && (await exists(LLAMA_CPP_DIR))) return python;
  throw new Error(`The contract tests' environment is not in ${CONTRACT_DIR}. Run npm run test:contract to make it.`);
}

export function sidePath(name: string): string {
  return join(import.meta.dirname, name);
}

export function describe({ seconds, cpuSeconds, peakBytes }: Usage): string {
  return `${seconds.toFixed(1)} s (CPU ${cpuSeconds.toFixed(1)} s), ${megabytes(peakBytes)}`;
}

export function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(0)} MB`;
}

/** "Flat" is at most a quarter more memory for several times the data. */
export function isFlat(small: Usage, large: Usage): boolean {
  return large.peakBytes <= 1.25 * small.peakBytes;
}
