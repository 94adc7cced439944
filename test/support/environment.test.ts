import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readEnvironment } from '../../src/support/environment.js';
import { packagePath } from '../../src/support/package.js';
import { scratchDir } from '../helpers/scratch.js';
import { onlyRefusal, refusal } from '../model/refusals.js';

async function read(content) {
  const file = join(scratchDir(), '.env');
  await writeFile(file, content);
  return readEnvironment(file, {}).catch(onlyRefusal);
}

test.each([
  ['A="a#b" # a "note"', 'a#b'],
  ["A=a # it's a note", 'a'],
  ['A=a# a note', 'a'],
  ["A=Bob's", "Bob's"],
  ['A=C:\\new', 'C:\\new'],
  ["A='C:\\new'", 'C:\\new'],
  ['a: 1', '1'],
  ['A=\nA=1\rA=1\nA= # none', '1'],
])('%j gives %j', async (content, value) => {
  expect(await read(content)).toEqual({ A: value });
});

test.each([
  ['A secret', 'is not NAME=value'],
  ['set A=secret', 'is not NAME=value'],
  ['A=secret#1', 'has a #'],
  ['A="secret\nB=2"', 'has a stray'],
  ['A="secret","2"', 'has a stray'],
  ['A=“secret”', 'has a stray or curly quote'],
  ['A="C:\\secret\\new"', 'has \\n or \\r'],
  [Buffer.from('A=secreté', 'latin1'), 'is in another encoding'],
  [Buffer.from('A=secret', 'utf16le'), 'is in another encoding'],
])('faulty line %# is refused by its number, without its text', async (line, why) => {
  const result = await read(Buffer.concat([Buffer.from('# first\r\n'), Buffer.from(line)]));
  expect(result).toEqual(refusal('invalid_settings', `line 2 ${why}`));
  expect(result.message).not.toContain('secret');
});

test('a setting given two values is refused', async () => {
  expect(await read('ADMIN_IDS=1\n\nADMIN_IDS=2')).toEqual(refusal('invalid_settings', 'lines 1 and 3 give ADMIN_IDS'));
});

test('.env.example, copied as it is, sets nothing', async () => {
  expect(await readEnvironment(packagePath('.env.example'), {})).toEqual({});
});
