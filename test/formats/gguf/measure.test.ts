import { copyFileSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gguf } from '@huggingface/gguf';
import { expect, test } from 'vitest';
import { measureReplies } from '../../../src/formats/replies/index.js';
import { Interruption } from '../../../src/support/errors.js';
import { packagePath } from '../../../src/support/package.js';
import { scratchDir } from '../../helpers/scratch.js';
import { convertedOf, factsOf, newEngine, sampleWith, outputOf, recipeOf, taskFor, tinyModel } from './fixtures.js';

const engine = newEngine();
const SAMPLE = packagePath('assets/sample-model');
const evaluation = { textPath: packagePath('assets/evaluation.txt'), maxTokens: 600 };

async function made(label, { dir = SAMPLE, ...overrides } = {}) {
  const task = taskFor(dir, recipeOf(label), overrides);
  await engine.quantize(task);
  return task;
}

const storedIn = ({ sharedDir }) => readdirSync(sharedDir).filter((name) => name !== 'source.gguf');

test('variants are held against one run of the source, which is made again if it is lost', async () => {
  const fine = await made('Q8_0');
  const coarse = await made('Q2_K', { sharedDir: fine.sharedDir });
  const progress = [];
  const first = await engine.runtime.measure({ ...fine, onProgress: (it) => progress.push(it.fraction) }, evaluation);
  expect(progress).toEqual(progress.toSorted((a, b) => a - b));
  expect(progress.at(-1)).toBe(1);
  // Two windows, whose first tokens nothing predicts.
  expect(first.tokens).toBe(598);
  expect(first.kl).toBeLessThan(0.005);
  expect(first.perplexity / first.sourcePerplexity).toBeCloseTo(1, 1);

  const details = [];
  const second = await engine.runtime.measure({ ...coarse, onProgress: (it) => details.push(it.detail) }, evaluation);
  expect(details.join()).toMatch(/^(variant, token \d+\/598,?)+$/);
  expect(second.sourcePerplexity).toBe(first.sourcePerplexity);
  expect(second.kl).toBeGreaterThan(10 * first.kl);
  expect(second.top1).toBeLessThan(first.top1);

  const [stored] = storedIn(fine);
  const usedBytes = [outputOf(fine), convertedOf(fine), join(fine.sharedDir, stored)].map((it) => statSync(it).size);
  const { diskBytes } = newEngine({ evalTokens: 600 }).estimate(await factsOf(SAMPLE), fine.recipe);
  expect(diskBytes / usedBytes.reduce((a, b) => a + b)).toBeCloseTo(1, 1);

  for (const name of readdirSync(fine.sharedDir)) rmSync(join(fine.sharedDir, name));
  writeFileSync(join(fine.sharedDir, `${stored}.partial`), 'cut short by a crash');
  expect(await engine.runtime.measure(coarse, evaluation)).toEqual(second);
  expect(storedIn(fine)).toEqual([stored]);
});

test('a restart adopts a measurement of the same text and budget, and no other', async () => {
  const task = await made('Q8_0');
  const detach = async (asked) => {
    const controller = new AbortController();
    const onProgress = () => controller.abort(new Interruption('detach'));
    await expect(engine.runtime.measure({ ...task, signal: controller.signal, onProgress }, asked)).rejects.toThrow(
      'detach',
    );
  };
  await detach(evaluation);
  const shorter = { ...evaluation, maxTokens: 200 };
  await detach(shorter);
  const details = [];
  const { tokens } = await engine.runtime.measure({ ...task, onProgress: (it) => details.push(it.detail) }, shorter);
  expect(tokens).toBe(199);
  expect(details[0]).toBe('source, token 128/199');
});

test('output that is not finite gives NaN from a variant and a failure from the source, as does a scrap of text', async () => {
  const task = await made('Q8_0');
  const brief = { ...evaluation, maxTokens: 64 };
  const spoil = async (path) => {
    const { tensorInfos, tensorDataOffset } = await gguf(path, { allowLocalFile: true });
    const bytes = readFileSync(path);
    bytes.writeFloatLE(
      NaN,
      Number(tensorDataOffset + tensorInfos.find((it) => it.name === 'output_norm.weight').offset),
    );
    writeFileSync(path, bytes);
  };
  // Still in 16 bits, because rounding activations to 8 can turn a NaN into a number.
  copyFileSync(convertedOf(task), outputOf(task));
  await spoil(outputOf(task));
  const scores = await engine.runtime.measure(task, brief);
  expect(scores).toMatchObject({ kl: NaN, perplexity: NaN, top1: NaN, tokens: 63 });
  expect(scores.sourcePerplexity).toBeGreaterThan(1);

  await spoil(convertedOf(task));
  await expect(engine.runtime.measure(task, evaluation)).rejects.toMatchObject({ code: 'source_not_finite' });
  expect(storedIn(task)).toHaveLength(1);

  const textPath = join(scratchDir(), 'scrap.txt');
  writeFileSync(textPath, 'Too little.');
  await expect(engine.runtime.measure(task, { ...brief, textPath })).rejects.toMatchObject({ code: 'text_too_short' });
});

test('a chat model is asked through its template, and a base model continues the bare prompt', async () => {
  const template = 'The {{ messages[0].content }}{% if add_generation_prompt %} of the{% endif %}';
  const [base, chat] = await Promise.all([null, template].map((it) => made('Q8_0', { dir: sampleWith(it) })));
  expect(await Promise.all([base, chat].map(engine.runtime.chatTemplate))).toEqual([undefined, template]);
  const replies = await Promise.all([
    engine.runtime.reply(base, 'The end of the', 12),
    engine.runtime.reply(chat, 'end', 12),
  ]);
  expect(replies[0]).toMatch(/\w/);
  expect(replies[1]).toBe(replies[0]);
  await expect(engine.runtime.reply(base, 'word '.repeat(600), 12)).rejects.toMatchObject({ code: 'invalid_prompt' });
});

test('a template that never ends is stopped', async () => {
  const dir = tinyModel();
  const loops = '{% for i in range(1000) %}'.repeat(4) + '{% endfor %}'.repeat(4);
  writeFileSync(join(dir, 'chat_template.jinja'), loops);
  await expect(engine.runtime.reply(await made('Q8_0', { dir }), 'ab', 4)).rejects.toMatchObject({
    code: 'template_failed',
    message: expect.stringContaining('timed out'),
  });
});

test("the source replies once, and a variant's own replies are the ones that it gives alone", async () => {
  const fine = await made('Q8_0', { keptDir: scratchDir() });
  const coarse = await made('Q2_K', { sharedDir: fine.sharedDir, keptDir: fine.keptDir });
  const details = [];
  const first = await measureReplies(engine.runtime, fine);
  const second = await measureReplies(engine.runtime, { ...coarse, onProgress: (it) => details.push(it.detail) });
  expect(details.join()).toMatch(/^(variant, replies, step \d+\/100,?)+$/);
  expect(second.kl).toBeGreaterThan(10 * first.kl);
  expect(second.sameShare).toBeLessThan(first.sameShare);

  const asked = ['Name a colour.', 'Name a large river, and say where it flows.'];
  const prompts = asked.map((it) => {
    return { text: `<|im_start|>user\n${it}<|im_end|>\n<|im_start|>assistant\n`, maxTokens: 12, isOwn: true };
  });
  const { own } = await engine.runtime.measureReplies(fine, { prompts, scoredTokens: 8, known: null });
  for (const [at, prompt] of asked.entries())
    expect(own[at].text.trim()).toBe(await engine.runtime.reply(fine, prompt, 12));
});
