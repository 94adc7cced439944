import { resolve } from 'node:path';
import { type SetupOptions, setUpExl3 } from '../formats/exl3/setup/index.js';
import { writeSettings } from '../support/env-file.js';
import { Failure, messageOf } from '../support/errors.js';
import { exists } from '../support/files.js';
import type { Report } from './output.js';
import { overridden } from './settings.js';

/** Reads no settings, so it works before `.env` is sound. */
export async function setup(flags: SetupOptions): Promise<Report> {
  // git runs in the checkout, where a relative path would mean something else.
  const repo = (await exists(flags.repo)) ? resolve(flags.repo) : flags.repo;
  const settings = await setUpExl3({ ...flags, repo, dir: resolve(flags.dir) });
  const lines = Object.entries(settings).map(([name, value]) => `  ${name}=${value}`);
  const written = await writeSettings('.env', settings).catch((cause: unknown) => {
    const message = `ExLlamaV3 is set up, but .env could not be changed. Set these yourself:\n${lines.join('\n')}`;
    throw new Failure('env_not_written', `${message}\n${messageOf(cause)}`, { cause });
  });
  const warnings = overridden(settings);
  const text = [
    `ExLlamaV3 is set up. ${written ? 'Written to' : 'Already in'} .env:`,
    ...lines,
    ...warnings.map((warning) => `Warning: ${warning}`),
    'Next, try it: quantsmith doctor --smoke',
  ].join('\n');
  const json = { ok: true, settings, warnings };
  return { text, json };
}
