import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Template } from '@huggingface/jinja';
import { beforeAll, expect, test } from 'vitest';
import { convertedOf, factsOf, newEngine, outputOf, recipeOf, taskFor } from '../engines/gguf/fixtures.js';
import { referenceDir } from './environment.js';
import { argmax, openModel } from './inference.js';

const engine = newEngine();
let sourceDir, expected;

beforeAll(async () => {
  const dir = await referenceDir('smollm2');
  sourceDir = join(dir, 'model');
  expected = JSON.parse(readFileSync(join(dir, 'expected.json'), 'utf8'));
});

test('SmolLM2 at Q4_K_M has the estimated size and answers a chat prompt through its own template', async () => {
  const source = await factsOf(sourceDir);
  await engine.accept(source);
  const task = taskFor(sourceDir, recipeOf('Q4_K_M'));
  await engine.quantize(task);
  await engine.verify(task);
  expect(engine.estimate(source, task.recipe).outputBytes / statSync(outputOf(task)).size).toBeCloseTo(1, 5);

  const model = openModel(outputOf(task));
  const prompt = new Template(model.chatTemplate).render({ messages: expected.question, add_generation_prompt: true });
  expect(prompt).toBe(expected.chat);
  expect(model.complete(prompt, 100)).toEqual({
    text: expect.stringMatching(/capital of Japan is Tokyo/),
    ended: true,
  });
});

test('our 16-bit SmolLM2 has the token ids and next-token choices of transformers', async () => {
  const task = taskFor(sourceDir, recipeOf('Q8_0'));
  await engine.quantize(task);
  const model = openModel(convertedOf(task));
  const agreed = [];
  for (const { text, ids, choices, margins } of expected.samples) {
    expect(model.tokenize(text)).toEqual(ids);
    for (const [at, logits] of model.logits(ids).entries()) {
      const choice = argmax(logits);
      // llama.cpp multiplies in BF16 and the reference in F32, so a near tie may fall the other way.
      expect(choices[at].slice(0, margins[at] < 0.1 ? 2 : 1)).toContain(choice);
      agreed.push(choice === choices[at][0]);
    }
  }
  console.info(`Same next token at ${agreed.filter(Boolean).length} of ${agreed.length} positions`);
  expect(agreed.filter(Boolean).length / agreed.length).toBeGreaterThan(0.97);
});
