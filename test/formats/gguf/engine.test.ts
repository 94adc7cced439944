import { existsSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GGMLQuantizationType, gguf } from '@huggingface/gguf';
import { expect, test } from 'vitest';
import { Interruption, Refusal } from '../../../src/support/errors.js';
import { convertedOf, factsOf, newEngine, outputOf, recipeOf, taskFor, tinyModel } from './fixtures.js';

const engine = newEngine();

test('the engine is available after npm ci, and says which llama.cpp it has', async () => {
  expect(await engine.diagnose()).toEqual([
    { name: 'GGUF engine', status: 'ok', detail: expect.stringMatching(/^llama\.cpp v\d/) },
    expect.objectContaining({ name: "llama.cpp's converter", status: 'warn', fix: 'Run quantsmith setup gguf.' }),
  ]);
});

test.each([
  ['Q4_K_M', 5, {}, 'output.weight', 'Q5_K'],
  ['Q2_K', 16, { tie_word_embeddings: true }, 'token_embd.weight', 'BF16'],
  ['Q3_K_M', 6, { hidden_size: 96 }, 'output.weight', 'Q8_0'],
  ['Q8_0', 4, { hidden_size: 40, tie_word_embeddings: true }, 'token_embd.weight', 'F16'],
])('%s with %i head bits and %j has its %s in %s, at the estimated size', async (label, bits, config, head, type) => {
  const dir = tinyModel({ config });
  const source = await factsOf(dir);
  const fractions = [];
  const task = taskFor(dir, recipeOf(label, bits), { onProgress: ({ fraction }) => fractions.push(fraction) });
  expect(await engine.accept(source)).toHaveLength('hidden_size' in config ? 1 : 0);
  await engine.quantize(task);

  expect((await engine.verify(task)).files).toEqual(readdirSync(task.outDir));
  const { tensorInfos } = await gguf(outputOf(task), { allowLocalFile: true });
  expect(GGMLQuantizationType[tensorInfos.find(({ name }) => name === head).dtype]).toBe(type);
  expect(Math.abs(engine.estimate(source, task.recipe).outputBytes - statSync(outputOf(task)).size)).toBeLessThan(65);
  expect(fractions).toEqual(fractions.toSorted((a, b) => a - b));
  expect(fractions.length).toBeGreaterThan(tensorInfos.length);
});

test('a job converts its source once, and never trusts a half-written conversion', async () => {
  const first = taskFor(tinyModel(), recipeOf('Q8_0'));
  writeFileSync(`${convertedOf(first)}.partial`, 'GGUF, cut short by a crash');
  await engine.quantize(first);
  expect(readdirSync(first.sharedDir)).toEqual(['source.gguf']);
  const { mtimeMs } = statSync(convertedOf(first));

  const second = taskFor(first.sourceDir, recipeOf('Q4_0'), { sharedDir: first.sharedDir });
  await engine.quantize(second);
  expect(statSync(convertedOf(second)).mtimeMs).toBe(mtimeMs);
  expect((await engine.verify(second)).bitsPerWeight).toBeCloseTo(4.6, 1);
});

test('verify rejects a file that is missing, cut short, incomplete or of another recipe', async () => {
  const task = taskFor(tinyModel(), recipeOf('Q4_K_M'));
  await engine.quantize(task);
  const good = readFileSync(outputOf(task));
  const rejects = async (bytes, recipe, why) => {
    const spoiled = taskFor(task.sourceDir, recipe);
    if (bytes) writeFileSync(outputOf(spoiled), bytes);
    const expected = { code: 'verification_failed', message: expect.stringContaining(why) };
    await expect(engine.verify(spoiled)).rejects.toMatchObject(expected);
  };
  const renamed = Buffer.from(good.toString('latin1').replace('blk.0.ffn_up', 'blk.9.ffn_up'), 'latin1');
  await Promise.all([
    rejects(undefined, task.recipe, 'was not written'),
    rejects(good.subarray(0, -1), task.recipe, 'bytes, not'),
    rejects(Buffer.alloc(good.length), task.recipe, 'no readable GGUF header'),
    rejects(renamed, task.recipe, 'blk.0.ffn_up.weight'),
    rejects(good, recipeOf('Q4_K_S'), 'not of type Q4_K_S'),
    rejects(good, recipeOf('Q4_K_M', 8), 'output.weight as Q6_K, not Q8_0'),
  ]);
});

test('a weight that is not a number fails the variant by name and leaves no output', async () => {
  const task = taskFor(tinyModel({ firstWeight: 0x7fc0 }), recipeOf('Q8_0'));
  await expect(engine.quantize(task)).rejects.toMatchObject({
    code: 'invalid_weights',
    message: expect.stringContaining('token_embd.weight'),
  });
  expect(readdirSync(task.outDir)).toEqual([]);
});

test('a cancel stops the work and comes back as the interruption', async () => {
  const controller = new AbortController();
  const reason = new Interruption('cancel');
  const task = taskFor(tinyModel({ config: { num_hidden_layers: 48 } }), recipeOf('IQ4_XS'), {
    signal: controller.signal,
    onProgress: () => controller.abort(reason),
  });
  await expect(engine.quantize(task)).rejects.toBe(reason);
  expect(existsSync(outputOf(task))).toBe(false);
});

test('a refusal keeps its class and code on the way back from the worker thread', async () => {
  const dir = tinyModel();
  rmSync(join(dir, 'tokenizer.json'));
  const error = await engine.accept(await factsOf(dir)).catch((it) => it);
  expect(error).toBeInstanceOf(Refusal);
  expect(error.code).toBe('unsupported_tokenizer');
});
