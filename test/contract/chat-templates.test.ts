import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { renderTemplate } from '../../src/model/template/jinja.js';
import SNIPPETS from '../model/templates.json' with { type: 'json' };
import { LLAMA_CPP_DIR, PYTHON, contractPath } from './environment.js';

const turns = (...roles) => roles.map((role, at) => ({ role, content: `Text ${at}` }));
const CHATS = [
  turns('user'),
  turns('user', 'assistant'),
  turns('system', 'user'),
  turns('system', 'user', 'assistant', 'user'),
].map((messages) => ({
  messages,
  add_generation_prompt: messages.at(-1).role === 'user',
  enable_thinking: false,
  bos_token: '<s>',
  eos_token: '</s>',
}));

function ours(template, variables) {
  try {
    return renderTemplate(template, variables);
  } catch (error) {
    return `Failed: ${error.message}`;
  }
}

test("every template in llama.cpp's collection that transformers renders comes out the same", async () => {
  const dir = join(LLAMA_CPP_DIR, 'models', 'templates');
  const names = readdirSync(dir).filter((name) => name.endsWith('.jinja'));
  const cases = names.flatMap((name) => CHATS.map((chat) => [readFileSync(join(dir, name), 'utf8'), chat, name]));
  const input = JSON.stringify([...SNIPPETS.map(([it]) => [it, CHATS[0]]), ...cases.map((it) => it.slice(0, 2))]);
  const theirs = JSON.parse((await execa(PYTHON, ['-B', contractPath('python', 'templates.py')], { input })).stdout);

  expect.soft(theirs.splice(0, SNIPPETS.length)).toEqual(SNIPPETS.map(([, expected]) => expected));
  expect(theirs.filter((it) => it !== null).length).toBeGreaterThan(3 * names.length);
  // Some templates tell the time.
  const timeless = (text) => text.replace(/\d\d:\d\d(:\d\d)?/g, '');
  for (const [index, [template, chat, name]] of cases.entries())
    if (theirs[index] !== null) expect.soft(timeless(ours(template, chat)), name).toBe(timeless(theirs[index]));
});
