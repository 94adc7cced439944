import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';

/** Resolves a path inside the installed package, which is read-only. */
export function packagePath(relative: string): string {
  return fileURLToPath(new URL(`../../${relative}`, import.meta.url));
}

export function packageVersion(): string {
  return z.object({ version: z.string() }).parse(JSON.parse(readFileSync(packagePath('package.json'), 'utf8'))).version;
}

/** How this program was started, for a command that its user is to type next. */
export function ownCommand(): string {
  return process.env.npm_command === 'exec' ? 'npx quantsmith' : 'quantsmith';
}
