import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { argmax } from '../../src/llama/argmax.js';
import { answer, renderChat } from '../../src/formats/gguf/child/evaluation/answer.js';
import { passagesOf } from '../../src/formats/gguf/child/evaluation/windows.js';
import { convertedOf, factsOf, newEngine, outputOf, recipeOf, taskFor } from '../formats/gguf/fixtures.js';
import { referenceDir } from './environment.js';
import { expectMemoryFigures } from './gguf-allocation.js';
import { encode, openModel } from './gguf-model.js';

const engine = newEngine();
let sourceDir, textPath, expected;

beforeAll(async () => {
  const dir = await referenceDir('smollm2');
  sourceDir = join(dir, 'model');
  textPath = join(dir, 'text.txt');
  expected = JSON.parse(readFileSync(join(dir, 'expected.json'), 'utf8'));
});

test('SmolLM2 at Q4_K_M has the estimated size and answers questions about as well as its source', async () => {
  const source = await factsOf(sourceDir);
  await engine.accept(source);
  const task = taskFor(sourceDir, recipeOf('Q4_K_M'));
  await engine.quantize(task);
  await engine.verify(task);
  expect(engine.estimate(source, task.recipe).outputBytes / statSync(outputOf(task)).size).toBeCloseTo(1, 5);

  const total = ({ cacheBytes, workingBytes }, weightBytes) => weightBytes + cacheBytes + workingBytes;
  for (const { ours, theirs } of await expectMemoryFigures(sourceDir, outputOf(task), [8192])) {
    const ratio = total(ours, statSync(outputOf(task)).size) / total(theirs, theirs.weightBytes);
    console.info(`Our memory figure is ${ratio.toFixed(3)} of llama.cpp's`);
    expect(ratio).toBeGreaterThanOrEqual(1);
    expect(ratio).toBeLessThanOrEqual(1.05);
  }

  const [sixteenBit, quant] = [convertedOf(task), outputOf(task)].map(openModel);
  const right = { transformers: [], source: [], quant: [] };
  for (const { prompt, chat, ...question } of expected.questions) {
    expect(renderChat(quant, prompt)).toBe(chat);
    const replies = {
      transformers: question.reply,
      source: answer(sixteenBit, { prompt, earlier: [], maxTokens: expected.replyTokens }).text,
      quant: await engine.runtime.reply(task, prompt, expected.replyTokens),
    };
    console.info(prompt, replies);
    // The sentence is shorter than the limit, so equality also shows that the model ended it.
    for (const [who, text] of Object.entries(replies)) if (text === question.right) right[who].push(prompt);
  }
  expect(right.source.length).toBeGreaterThan(expected.questions.length / 2);
  expect(right.source).toEqual(right.transformers);
  // So small a model is near a tie on some of these, which rounding tips either way.
  expect(right.quant.length).toBeGreaterThanOrEqual(right.source.length - 1);
});

test("the source's perplexity is that of transformers within 1%, and KL rises as bits fall", async () => {
  const evaluation = { textPath, maxTokens: expected.windows.flat().length };
  const first = taskFor(sourceDir, recipeOf('Q8_0'));
  const scores = [];
  for (const label of ['Q8_0', 'Q4_K_M', 'Q2_K']) {
    const task = taskFor(sourceDir, recipeOf(label), { sharedDir: first.sharedDir });
    await engine.quantize(task);
    scores.push(await engine.runtime.measure(task, evaluation));
  }
  console.info(`Perplexity in transformers: ${expected.perplexity}`, scores);
  const { short } = passagesOf(openModel(convertedOf(first)), readFileSync(textPath, 'utf8'), evaluation);
  expect(short.map(({ ids }) => ids)).toEqual(expected.windows);
  const [q8, q4, q2] = scores;
  expect(Math.abs(q8.sourcePerplexity / expected.perplexity - 1)).toBeLessThan(0.01);
  expect(q8.kl).toBeGreaterThan(0);
  expect(q4.kl).toBeGreaterThan(q8.kl);
  expect(q2.kl).toBeGreaterThan(q4.kl);
});

test('our 16-bit SmolLM2 has the token ids and next-token choices of transformers', async () => {
  const task = taskFor(sourceDir, recipeOf('Q8_0'));
  await engine.quantize(task);
  const model = openModel(convertedOf(task));
  const agreed = [];
  for (const { text, ids, choices, margins } of expected.samples) {
    expect(encode(model, text)).toEqual(ids);
    for (const [at, logits] of [...model.predict(ids)].entries()) {
      const choice = argmax(logits);
      // llama.cpp multiplies in BF16 and the reference in F32, so a near tie may fall the other way.
      expect(choices[at].slice(0, margins[at] < 0.1 ? 2 : 1)).toContain(choice);
      agreed.push(choice === choices[at][0]);
    }
  }
  console.info(`Same next token at ${agreed.filter(Boolean).length} of ${agreed.length} positions`);
  expect(agreed.filter(Boolean).length / agreed.length).toBeGreaterThan(0.97);
});
