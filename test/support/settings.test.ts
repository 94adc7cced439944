import { readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { readEnvironment } from '../../src/support/environment.js';
import { packagePath } from '../../src/support/package.js';
import { parseSettings, settingsSchema } from '../../src/support/settings.js';
import { scratchDir } from '../helpers/scratch.js';

async function settingsFrom(content, real = {}) {
  const file = join(scratchDir(), '.env');
  await writeFile(file, content);
  return parseSettings(await readEnvironment(file, real));
}

test('.env.example names every setting, with its true default', async () => {
  const example = await readFile(packagePath('.env.example'), 'utf8');
  const shown = Object.fromEntries([...example.matchAll(/^(?:# )?([A-Z_\d]+)=(.*)$/gm)].map((match) => match.slice(1)));
  expect(Object.keys(shown).sort()).toEqual(Object.keys(settingsSchema.shape).sort());
  expect(parseSettings(shown)).toEqual(parseSettings({}));
});

const clean = 'HF_ORG=acme\nADMIN_IDS=1,2\nEXP_PER_VARIANT=7\nDATA_DIR=my data\n';
test.each(
  Object.entries({
    'a byte-order mark': `\uFEFF${clean}`,
    'UTF-16 LE': Buffer.from(`\uFEFF${clean}`, 'utf16le'),
    'UTF-16 LE without a mark': Buffer.from(clean, 'utf16le'),
    'UTF-16 BE': Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16(),
    CRLF: clean.replaceAll('\n', '\r\n'),
    'double quotes': clean.replace(/=(.*)/g, '="$1"'),
    'single quotes': clean.replace(/=(.*)/g, "='$1'"),
    export: clean.replace(/^(?=\w)/gm, 'export '),
    'inline comments': clean.replaceAll('\n', ' # a note\n'),
    spaces: clean.replace(/=(.*)/g, ' =  $1  ').replace(',', ', '),
  }),
)('a .env with %s reads like a clean one', async (_, content) => {
  expect(await settingsFrom(content)).toMatchObject({
    HF_ORG: 'acme',
    ADMIN_IDS: ['1', '2'],
    EXP_PER_VARIANT: 7,
    DATA_DIR: resolve('my data'),
  });
});

test('the environment wins over .env, unless it is empty', async () => {
  expect(await settingsFrom(clean, { HF_ORG: 'other', EXP_PER_VARIANT: '' })).toMatchObject({
    HF_ORG: 'other',
    EXP_PER_VARIANT: 7,
  });
});

test('a complaint never repeats the value, which may be a token', () => {
  expect(() => parseSettings({ GUILD_ID: 'hf_secret' })).toThrow(/^(?!.*hf_secret).*GUILD_ID must be a Discord id/s);
});
