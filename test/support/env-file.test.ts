import { readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeSettings } from '../../src/support/env-file.js';
import { readEnvironment } from '../../src/support/environment.js';
import { scratchDir } from '../helpers/scratch.js';

test.each([
  ['UTF-8', (text) => Buffer.from(text)],
  ['UTF-16LE', (text) => Buffer.from(text, 'utf16le')],
  ['UTF-16BE', (text) => Buffer.from(text, 'utf16le').swap16()],
])('a .env in %s keeps all it had, an old value as a comment, and is written only once', async (_, encode) => {
  const path = join(scratchDir(), '.env');
  const rest = 'export DIR = old\r\n# café\r\nDIR_KEPT="a b"';
  await writeFile(path, encode(`\uFEFF${rest}`));
  const settings = { DIR: '/a #1/é' };
  expect(await writeSettings(path, settings)).toBe(true);
  expect(await writeSettings(path, settings)).toBe(false);
  expect(await readEnvironment(path, {})).toEqual({ DIR_KEPT: 'a b', ...settings });
  expect(await readFile(path)).toEqual(encode(`\uFEFF# ${rest}\r\nDIR='/a #1/é'\r\n`));
});

test('a new .env is private, as tokens will join it', async () => {
  const path = join(scratchDir(), '.env');
  await writeSettings(path, { DIR: '/a' });
  expect((await stat(path)).mode & 0o777).toBe(0o600);
});
