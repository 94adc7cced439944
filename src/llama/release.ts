import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { packagePath } from '../support/package.js';

/** Marks a folder that `setup gguf` made, and holds the version of node-llama-cpp that it came from. */
export const RELEASE_FILE = '.quantsmith-release';

/** The packages of every platform are pinned to one version. */
const LIBRARY = '@node-llama-cpp/linux-x64';
const manifestSchema = z.object({ optionalDependencies: z.object({ [LIBRARY]: z.string() }) });

/** The version of node-llama-cpp that our llama.cpp libraries belong to. */
export function bundledRelease(): string {
  const manifest = manifestSchema.parse(JSON.parse(readFileSync(packagePath('package.json'), 'utf8')));
  return manifest.optionalDependencies[LIBRARY];
}

/** Returns nothing for a folder that the operator made. */
export function installedRelease(dir: string): Promise<string | undefined> {
  return readFile(join(dir, RELEASE_FILE), 'utf8').catch(() => undefined);
}
