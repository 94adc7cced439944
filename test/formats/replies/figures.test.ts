import { readFileSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { describeReplies, loopWarnings } from '../../../src/formats/replies/describe.js';
import { endsInLoop } from '../../../src/formats/replies/exchange.js';
import { figuresOf } from '../../../src/formats/replies/index.js';
import { promptsFor } from '../../../src/formats/replies/prompts.js';
import { callsTool } from '../../../src/formats/replies/tool-calls.js';
import { pickFrom } from '../../../src/publishing/card/family.js';
import { packagePath } from '../../../src/support/package.js';
import { tinyModelFiles } from '../../helpers/models.js';
import { snapshotOf } from '../../preflight/setup.js';

const count = (length) => Array.from({ length }, (_, at) => at);
const said = (text, length = 10, ended = true) => ({ ids: count(length), text, ended });
const looped = { ids: count(40).map((it) => it % 3), text: 'and so on', ended: false };
const CALL = '<tool_call>\n{"name": "track", "arguments": {"number": "7"}}\n</tool_call>';

test.each([
  [CALL, true],
  ['<|python_tag|>{"name": "track", "parameters": {"number": "7"}}', true],
  ['[TOOL_CALLS]track[ARGS]{"number": "7"}', true],
  ['to=functions.track <|constrain|>json<|message|>{"number":"7"}', true],
  ['<function=track>\n<parameter=number>\n7\n</parameter>\n</function>', true],
  ['<tool_call>track\n<arg_key>number</arg_key>\n<arg_value>7</arg_value>\n</tool_call>', true],
  ['[track(number="7")]', true],
  [CALL.replace('track', 'play'), false],
  [CALL.replace('number', 'title'), false],
  [CALL.replace('"7"}}', '"7"'), false],
  [`<think>${CALL}</think>I cannot say.`, false],
  ['I would use track with the number 7.', false],
])('whether %j calls the tool: %s', (reply, isCall) => {
  expect(callsTool(reply, 'track', 'number')).toBe(isCall);
});

test('a loop is a long run that repeats, and not a short one', () => {
  expect(endsInLoop([...count(20), ...looped.ids])).toBe(true);
  expect(endsInLoop([...count(20), ...count(20), ...count(20)])).toBe(true);
  expect(endsInLoop([...count(40), 1, 1, 1, 1, 1])).toBe(false);
  expect(endsInLoop([...count(20), ...count(20)])).toBe(false);
});

const chat = { text: '', maxTokens: 90, isOwn: true };
const prompts = [chat, chat, chat, { ...chat, tool: { name: 'track', argument: 'number' } }];
const scored = (kl, firstMiss = -1) => ({
  kl: count(40).map(() => kl),
  agrees: count(40).map((at) => at !== firstMiss),
});
const answers = {
  source: [said('a'), said('b'), looped, said(CALL)],
  own: [said('a'), looped, looped, said('It is on its way.')],
  scores: [scored(0.1), scored(0.3, 31), scored(0.1, 32), scored(0.3, 0)],
};

test("a variant's figures stand beside the source's, and only a loop that it adds is a warning", () => {
  const replies = figuresOf(prompts, answers);
  expect(replies).toEqual({
    ...{ prompts: 4, sameShare: 0.5, kl: expect.closeTo(0.2), klError: expect.closeTo(0.0577, 3) },
    loops: { variant: 2 / 3, source: 1 / 3, replies: 3, added: 1 },
    toolCalls: { variant: 0, source: 1, replies: 1 },
  });
  expect(describeReplies(replies)).toMatch(
    /2 of 4 prompts.*stop in 2 of 3 \(the source: 1\).*tool in 0 of 1 \(the source: 1\)/,
  );
  expect(loopWarnings(replies)).toEqual([expect.stringContaining('1 of 3 replies where the source does not')]);
  expect(loopWarnings(figuresOf(prompts, { ...answers, own: answers.source }))).toEqual([]);
});

test('the pick passes over a variant that loops, or that is close on prose alone', () => {
  const steady = { ...figuresOf(prompts, { ...answers, own: answers.source }), kl: 0.01 };
  const variant = (name, replies) => ({ name, scores: { kl: 0.01, klError: 0.001, replies } });
  const large = variant('large', steady);
  expect(pickFrom([variant('small', steady), large]).name).toBe('small');
  expect(pickFrom([variant('small', { ...figuresOf(prompts, answers), kl: 0.01 }), large]).name).toBe('large');
  expect(pickFrom([variant('small', { ...steady, kl: 0.3 }), large]).name).toBe('large');
});

test('tools are asked for only where the template offers them, and a model with no template is asked nothing', async () => {
  const promptsWith = (template) =>
    promptsFor(
      snapshotOf({ ...tinyModelFiles(), 'tokenizer_config.json': JSON.stringify({ chat_template: template }) }),
    );
  const plain = '{% for message in messages %}{{ message.content }}{% endfor %}';
  expect((await promptsWith(plain)).map(({ tool }) => tool)).toEqual(count(20).map(() => undefined));
  const withTools = await promptsWith(`{% if tools %}{{ tools | tojson }}{% endif %}${plain}`);
  expect(withTools.filter(({ tool }) => tool)).toHaveLength(3);
  expect(await promptsWith(undefined)).toEqual([]);
});

test('no prompt shares a tool, or 32 characters in a row, with the calibration text', () => {
  const read = (path) => readFileSync(packagePath(`assets/${path}`), 'utf8');
  const calibration = readdirSync(packagePath('assets/calibration'))
    .map((it) => read(`calibration/${it}`))
    .join('\n');
  const { prompts, tools } = JSON.parse(read('prompts.json'));
  const pieces = [...prompts.map(({ text }) => text), ...tools.map(({ request }) => request)].flatMap((text) =>
    count(Math.max(1, text.length - 31)).map((at) => text.slice(at, at + 32)),
  );
  expect([...pieces, ...tools.map(({ name }) => name)].filter((it) => calibration.includes(it))).toEqual([]);
});
