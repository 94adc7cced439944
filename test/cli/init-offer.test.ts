import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { offerSetups } from '../../src/cli/init/offer.js';
import { Prompt } from '../../src/cli/init/prompt.js';

test.each([
  ['Enter accepts', true, '\n', {}, ['gguf'], '[Y/n]'],
  ['an unclear answer is asked for again', true, 'maybe\nYes\n', {}, ['gguf'], 'yes or no'],
  ['no names the command', true, 'n\n', {}, [], 'quantsmith setup gguf'],
  ['the end of input declines', true, '', {}, [], 'quantsmith setup gguf'],
  ['a script is told, not asked', false, 'yes\n', {}, [], 'quantsmith setup gguf'],
  ['an operator who has it is not asked', true, '\n', { LLAMA_CPP_DIR: '/llama.cpp' }, [], /^$/],
])('init offers setup gguf: %s', async (_, isTTY, typed, settings, accepted, said) => {
  const [input, output] = [Object.assign(new PassThrough(), { isTTY }), new PassThrough()];
  const prompt = new Prompt(input, output);
  input.end(typed);
  expect(await offerSetups(prompt, settings)).toEqual(accepted);
  expect(String(output.read() ?? '')).toMatch(said);
});
