import assert from 'node:assert';
import { resolve } from 'node:path';
import { FORMATS, formatNamed } from '../formats/index.js';
import { isSet, spell } from '../formats/option.js';
import { writeSettings } from '../support/env-file.js';
import { Failure, Refusal, messageOf } from '../support/errors.js';
import type { Report } from './output.js';
import { overridden } from './settings.js';

/** Reads no settings, so it works before `.env` is sound. */
export async function setup(format: string, flags: { dir?: string; python: string }): Promise<Report> {
  const { setup } = formatNamed(format);
  assert(setup);
  const foreign = FORMATS.flatMap((it) => it.setup?.options ?? []).find(
    (option) => !setup.options.includes(option) && isSet(option, flags),
  );
  if (foreign) throw new Refusal('bad_usage', `setup ${format} does not take --${spell(foreign, '-')}. Leave it out.`);
  const settings = await setup.install({ ...flags, dir: resolve(flags.dir ?? `engines/${format}`) });
  const lines = Object.entries(settings).map(([name, value]) => `  ${name}=${value}`);
  const written = await writeSettings('.env', settings).catch((cause: unknown) => {
    const message = `${setup.tool} is set up, but .env could not be changed. Set these yourself:\n${lines.join('\n')}`;
    throw new Failure('env_not_written', `${message}\n${messageOf(cause)}`, { cause });
  });
  const warnings = overridden(settings);
  const text = [
    `${setup.tool} is set up. ${written ? 'Written to' : 'Already in'} .env:`,
    ...lines,
    ...warnings.map((warning) => `Warning: ${warning}`),
    `Next, try it: ${setup.check}`,
  ].join('\n');
  const json = { ok: true, settings, warnings };
  return { text, json };
}
