import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { forQuantizer } from '../../src/formats/gguf/child/calibrated/imatrix-file.js';
import { readArchitecture } from '../../src/formats/gguf/convert/architecture.js';
import { readHeader } from '../../src/formats/gguf/header-reader.js';
import { Importance } from '../../src/quantization/calibration/importance.js';
import { loadLlama } from '../../src/llama/library.js';
import { bindQuantizer } from '../../src/llama/quantizer.js';
import { mixOf } from '../../src/formats/gguf/stock-mix.js';
import { GGUF_HEAD_BITS, GGUF_TYPES, needsCalibration } from '../../src/formats/gguf/types.js';
import { convertedOf, factsOf, newEngine, outputOf, recipeOf, taskFor, tinyModel } from '../formats/gguf/fixtures.js';
import { scratchDir } from '../helpers/scratch.js';

const engine = newEngine();
const TYPES = Object.keys(GGUF_TYPES).filter((type) => !needsCalibration(type));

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
    const headBits = type === 'BF16' ? 16 : GGUF_HEAD_BITS[index % GGUF_HEAD_BITS.length];
    const task = taskFor(dir, recipeOf(type, headBits), { sharedDir });
    await engine.quantize(task);
    await engine.verify(task);
    expect(engine.estimate(source, task.recipe).outputBytes / statSync(outputOf(task)).size, type).toBeCloseTo(1, 4);
  }
});

const quantize = bindQuantizer(loadLlama());

test.each([1, 4])('the stock mix with an importance matrix is as predicted, with %d key heads', async (heads) => {
  const dir = tinyModel({ config: { num_hidden_layers: 8, num_key_value_heads: heads } });
  const task = taskFor(dir, recipeOf('Q8_0'));
  await engine.quantize(task);
  const { tensors } = await readHeader(convertedOf(task));
  const { dimensions } = readArchitecture((await factsOf(dir)).config);
  const [output, importance] = [join(task.workDir, 'stock.gguf'), forQuantizer(new Importance(), tensors)];
  const typesOf = (list) => Object.fromEntries(list.map(({ name, type }) => [name, type]));
  for (const fileType of Object.keys(GGUF_TYPES).filter((it) => /^(IQ|Q2_K_S|Q[45]_0)/.test(it))) {
    await quantize({
      input: convertedOf(task),
      output,
      fileType: GGUF_TYPES[fileType].id,
      headType: 'Q6_K',
      importance,
    });
    const predicted = mixOf(dimensions, tensors, { ...recipeOf(fileType), calRows: 1 });
    expect(typesOf((await readHeader(output)).tensors), fileType).toEqual(typesOf(predicted));
  }
});
