import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { calibrationText } from '../../src/pipeline/calibration-text.js';
import { packagePath } from '../../src/support/package.js';
import { scratchDir } from '../helpers/scratch.js';

const EVALUATION = packagePath('assets/evaluation.txt');

function fileOf(bytes) {
  const path = join(scratchDir(), 'mine.txt');
  writeFileSync(path, bytes);
  return path;
}

test('the built-in text has conversations, and shares nothing with the built-in evaluation text', async () => {
  const whole = await calibrationText(undefined);
  expect(whole.conversations.length).toBeGreaterThan(20);
  expect(await calibrationText(undefined, EVALUATION)).toEqual(whole);
});

test("an operator's text loses what it shares with the evaluation text, however that is wrapped", async () => {
  const shared = readFileSync(EVALUATION, 'utf8').split(/\s+/).slice(40, 70).join('\n');
  const { text } = await calibrationText(fileOf(`\nBefore it.\n${shared}\nAfter it.`), EVALUATION);
  expect(text).toBe('\nBefore it.\nAfter it.');
});

test.each([
  ['UTF-8 with a mark', Buffer.from('\uFEFFGrüße\r\n世界\r\n')],
  ['UTF-16', Buffer.from('\uFEFFGrüße\r\n世界\r\n', 'utf16le')],
])('a file saved as %s reads like a clean one', async (_, bytes) => {
  expect(await calibrationText(fileOf(bytes))).toEqual({ name: 'mine.txt', text: 'Grüße\n世界\n', conversations: [] });
});

test('a file that cannot be read pauses the queue, and its folder is not named', async () => {
  const dir = scratchDir();
  const error = await calibrationText(join(dir, 'gone.txt')).catch((it) => it);
  expect(error).toMatchObject({ code: 'calibration_text_unusable', next: 'pause' });
  expect(error.message).not.toContain(dir);
});
