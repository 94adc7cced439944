import { expect, test } from 'vitest';
import { recipesFor } from '../../../src/formats/request.js';
import { compareNeeds } from '../../../src/preflight/machine.js';
import { tinyModelFiles } from '../../helpers/models.js';
import { engineWith, factsFor, factsOf, setUp } from './setup.js';

const recipeWith = (options) => recipesFor({ format: 'exl3', bpw: '4', ...options })[0];

test.each([{ visionBits: 6 }, { embedBits: 8 }, { headBits: 2.5 }, { mtpBits: 3.5 }, { calibration: 'self' }])(
  'version 1.4.1 refuses %j, and so does a worker that reports no features',
  async (options) => {
    const { engine, task } = await setUp({ version: '1.4.1' });
    const [recipe, facts] = [recipeWith(options), await factsOf(task.sourceDir)];
    const refusal = { code: 'unsupported_option', message: expect.stringContaining('1.4.1 does not have') };
    await expect(engine.acceptRecipe(recipe, facts)).rejects.toMatchObject(refusal);
    await expect(engineWith().acceptRecipe(recipe, facts, { version: '1.4.1' })).rejects.toMatchObject(refusal);
    await expect(engine.quantize({ ...task, recipe })).rejects.toMatchObject(refusal);
  },
);

test.each([
  [{ visionBits: 6 }, 'no vision tower'],
  [{ mtpBits: 6 }, 'no prediction layers'],
  [{ calibration: 'self' }, 'no chat template'],
])('%j is refused for a model that has %s', async (options, why) => {
  const { engine, task } = await setUp({ files: { ...tinyModelFiles(), 'tokenizer_config.json': '{}' } });
  await expect(engine.acceptRecipe(recipeWith(options), await factsOf(task.sourceDir))).rejects.toThrow(why);
});

test.each([{ visionBits: 2.5 }, { mtpBits: 4.5 }, { embedBits: 9 }, { headBits: 4.5 }])('%j is no rate', (options) => {
  expect(() => recipeWith(options)).toThrow(/another value|no 4\.5-bit head/);
});

test('a 27B model fits in 32 GB under every profile, with a warning of what its head briefly takes', () => {
  const [hidden, wide, vocab] = [5120, 17_408, 248_320];
  const layer = (at) => ({
    [`model.layers.${at}.self_attn.q_proj.weight`]: [2 * hidden, hidden],
    [`model.layers.${at}.self_attn.o_proj.weight`]: [hidden, 2 * hidden],
    [`model.layers.${at}.mlp.gate_proj.weight`]: [wide, hidden],
    [`model.layers.${at}.mlp.up_proj.weight`]: [wide, hidden],
    [`model.layers.${at}.mlp.down_proj.weight`]: [hidden, wide],
  });
  const config = { num_hidden_layers: 64, hidden_size: hidden, vocab_size: vocab };
  const facts = factsFor(config, Object.assign({}, ...Array.from({ length: 64 }, (_, at) => layer(at))));
  const estimate = engineWith().estimate(facts, recipeWith({ bpw: '6' }));
  // The calibration state alone is 300 x 2560 x 5120 numbers of four bytes.
  expect(estimate.ramBytes).toBeGreaterThan(15.7e9);
  expect(compareNeeds([estimate], { diskBytes: 1e12, ramBytes: 31e9 })).toEqual({
    shortages: [],
    warnings: [expect.stringContaining('swap')],
  });
});
