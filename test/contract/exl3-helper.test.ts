import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { passagesOf, windowsIn } from '../../src/formats/gguf/child/evaluation/windows.js';
import { readChatTemplates } from '../../src/model/chat-template.js';
import { openFolder } from '../../src/model/folder.js';
import { newEngine, outputOf, recipeOf, taskFor } from '../formats/gguf/fixtures.js';
import { PYTHON, contractPath } from './environment.js';
import { openModel } from './gguf-model.js';

const SAMPLE = contractPath('../../assets/sample-model');
const TEXT = readFileSync(contractPath('../../assets/evaluation.txt'), 'utf8');
const TEMPLATE = (await readChatTemplates(await openFolder(SAMPLE))).default;
const EVEN = [0.5, 0.5];
const SURE = [0.9, 0.1];
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const framing = mkdtempSync(join(tmpdir(), 'quantsmith-exl3-'));
let got;

beforeAll(async () => {
  writeFramingTokenizer();
  // prettier-ignore
  const calls = {
    same: ['compare', [[SURE], [SURE], [1]]],
    known: ['compare', [[SURE], [[0.25, 0.75]], [0]]],
    uneven: ['compare', [[SURE], [[0.25, 0.75]], [0]], [[SURE, SURE, SURE], [SURE, SURE, SURE], [0, 0, 0]]],
    nan: ['compare', [[SURE], [[-1, 1]], [0]], [[SURE], [SURE], [0]]],
    infinite: ['compare', [[SURE], [[0, 1]], [1]]],
    badSource: ['compare', [[[-1, 1]], [EVEN], [0]]],
    budget: ['windows', range(1, 500), [0], 50, 20],
    wholeText: ['windows', range(0, 41), [], 8192, 20],
    short: ['windows', range(0, 32), [], 8192, 20],
    error: ['error', [[0, 1, 2], [1, 2, 3], [2, 3, 4], [5, 6, 7]]],
    passages: ['passages', SAMPLE, { text: TEXT, max_tokens: 4096, template: TEMPLATE, with_long_window: true }, 4096],
    plain: ['encode', SAMPLE, 'One <|im_end|> two three'],
    framed: ['encode', framing, 'One <|im_end|> two three'],
    chat: ['render', SAMPLE, '{{ bos_token }}{% for m in messages %}\n{%- generation %}{{ m.content | tojson }}{% endgeneration -%}{% break %}{% endfor %}', '<é> {{ 1 }}'],
    refused: ['render', SAMPLE, '{{ raise_exception("No system turn") }}', 'Hi'],
    sandboxed: ['render', SAMPLE, '{{ messages.__class__.__name__ }}', 'Hi'],
  };
  const options = { input: JSON.stringify(calls), env: { PYTHONPATH: contractPath('../../scripts/python') } };
  got = JSON.parse((await execa(PYTHON, ['-B', contractPath('python/exl3_helper_parts.py')], options)).stdout);
});
afterAll(() => rmSync(framing, { recursive: true }));

const near = (value) => expect.closeTo(value, 5);
const KL = 0.9 * Math.log(0.9 / 0.25) + 0.1 * Math.log(0.1 / 0.75);

test('known distributions give their KL from the source, both perplexities and the agreement', () => {
  expect(got.same).toEqual({
    kl: near(0),
    klError: near(0),
    klP99: near(0),
    perplexity: near(10),
    sourcePerplexity: near(10),
    top1: 1,
    tokens: 1,
  });
  expect(got.known).toEqual({
    kl: near(KL),
    klError: near(0),
    klP99: near(KL),
    perplexity: near(4),
    sourcePerplexity: near(1 / 0.9),
    top1: 0,
    tokens: 1,
  });
});

test('every position weighs the same, whatever its chunk', () => {
  const perplexity = near((0.25 * 0.9 ** 3) ** -0.25);
  expect(got.uneven).toMatchObject({ kl: near(KL / 4), perplexity, top1: 0.75, tokens: 4 });
});

test("output that is not finite gives no figures, and is held against the variant only if it is the variant's", () => {
  for (const it of [got.nan, got.infinite]) expect(it).toMatchObject({ kl: null, perplexity: null, top1: null });
  expect(got.nan.sourcePerplexity).toEqual(near(1 / 0.9));
  expect(got.badSource.reason).toContain("source's own output");
});

test('the standard error is over windows, and the windows are those that a GGUF is measured on', async () => {
  expect(got.error).toEqual(near(Math.sqrt(14 / 3 / 4)));
  const task = taskFor(SAMPLE, recipeOf('Q8_0'));
  await newEngine().quantize(task);
  const model = { ...openModel(outputOf(task)), maxContext: 4096 };
  const ours = passagesOf(model, TEXT, { maxTokens: 4096, inChat: true, withLongWindow: true });
  expect(ours.long.ids.length).toBeGreaterThan(2048);
  expect(got.passages).toEqual({
    framing: 'chat',
    windows: windowsIn(ours).map((it) => [it.ids, it.from, it === ours.long]),
  });
});

test('windows stay within the budget and the text, and too few tokens are not scored', () => {
  expect(got.budget).toEqual([range(0, 20), [0, ...range(20, 39)], [0, ...range(39, 48)]]);
  expect(got.wholeText).toEqual([range(0, 20), range(20, 40)]);
  expect(got.short.reason).toContain('30 tokens');
});

test("the text is all read as plain text, and gets the tokenizer's opening token but not its closing one", () => {
  const [prefix, tokens] = got.plain;
  expect(prefix).toEqual([]);
  expect(tokens).not.toContain(2);
  expect(got.framed).toEqual([[0], tokens]);
});

test("a chat template gets transformers' extras, but not Python's objects, and the prompt stays text", () => {
  expect(got.chat).toBe('<|endoftext|>"<é> {{ 1 }}"');
  expect(got.refused.reason).toBe('its chat template failed (No system turn)');
  expect(got.sandboxed.reason).toContain('unsafe');
});

/** It puts a special token on each side of a text, and cuts the text short. */
function writeFramingTokenizer() {
  const tokenizer = JSON.parse(readFileSync(join(SAMPLE, 'tokenizer.json'), 'utf8'));
  tokenizer.post_processor = { type: 'BertProcessing', cls: ['<|endoftext|>', 0], sep: ['<|im_end|>', 2] };
  tokenizer.truncation = { max_length: 4, strategy: 'LongestFirst', stride: 0 };
  writeFileSync(join(framing, 'tokenizer.json'), JSON.stringify(tokenizer));
}
