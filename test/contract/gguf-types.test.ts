import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { GGUF_HEAD_BITS, GGUF_TYPES } from '../../src/formats/gguf/types.js';
import { factsOf, newEngine, outputOf, recipeOf, taskFor, tinyModel } from '../formats/gguf/fixtures.js';
import { scratchDir } from '../helpers/scratch.js';

const engine = newEngine();
const TYPES = Object.keys(GGUF_TYPES);

// llama.cpp's mixes turn on depth, on how heads are grouped, and on whether rows divide into blocks.
test.each([
  ['deep, with grouped heads', { num_hidden_layers: 17 }, TYPES],
  [
    'tied, ungrouped and narrow',
    { num_hidden_layers: 9, num_key_value_heads: 4, intermediate_size: 96, tie_word_embeddings: true },
    TYPES,
  ],
  ['as deep as a 70B', { num_hidden_layers: 80, intermediate_size: 32 }, ['Q3_K_S', 'Q4_K_M']],
])('a model that is %s verifies in each type, at its estimated size', async (_, config, types) => {
  const dir = tinyModel({ config });
  const source = await factsOf(dir);
  await engine.accept(source);
  const sharedDir = scratchDir();
  for (const [index, type] of types.entries()) {
    const task = taskFor(dir, recipeOf(type, GGUF_HEAD_BITS[index % GGUF_HEAD_BITS.length]), { sharedDir });
    await engine.quantize(task);
    await engine.verify(task);
    expect(engine.estimate(source, task.recipe).outputBytes / statSync(outputOf(task)).size, type).toBeCloseTo(1, 4);
  }
});
