import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gguf } from '../../../src/formats/gguf/index.js';
import { mendSource } from '../../../src/model/mends/apply.js';
import { TOKEN_TYPE, readSentencePieceModel } from '../../../src/model/tokenizer/sentencepiece-model.js';
import { factsOf, newEngine, recipeOf, tinyModel } from './fixtures.js';

const BYTES = Array.from({ length: 256 }, (_, byte) => `<0x${byte.toString(16).toUpperCase().padStart(2, '0')}>`);
const TEXTS = ['<unk>', ...BYTES, 'a', 'b', 'ab', 'ba'];
const TURN = { content: '<start_of_turn>', special: true };
const TOKENIZER = {
  added_tokens: [{ id: TEXTS.length, ...TURN }],
  normalizer: { type: 'Replace', pattern: { String: ' ' }, content: '▁' },
  pre_tokenizer: { type: 'Split', pattern: { String: ' ' }, behavior: 'MergedWithPrevious' },
  model: {
    byte_fallback: true,
    vocab: Object.fromEntries(TEXTS.map((text, id) => [text, id])),
    merges: ['b a', 'a b'],
  },
};

async function mended(config, files = {}) {
  const dir = tinyModel({ config: { tie_word_embeddings: true, ...config } });
  for (const [name, content] of Object.entries(files))
    writeFileSync(join(dir, name), Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return mendSource(await factsOf(dir), gguf.mends);
}
const GEMMA = { architectures: ['Gemma2ForCausalLM'] };

test('a tokenizer.model is made from tokenizer.json, with scores in the order of the merges', async () => {
  const { files } = await mended(GEMMA, { 'tokenizer.json': TOKENIZER });
  const { tokens, addsPrefix } = readSentencePieceModel(files.get('tokenizer.model'), (why) => new Error(why));
  expect(tokens.map(({ text }) => text)).toEqual(TEXTS);
  expect(tokens.slice(0, 2).map(({ type }) => type)).toEqual([TOKEN_TYPE.unknown, TOKEN_TYPE.byte]);
  expect(tokens.at(-1).score).toBeGreaterThan(tokens.at(-2).score);
  expect(addsPrefix).toBe(false);

  const again = await mended(GEMMA, { 'tokenizer.json': TOKENIZER, 'tokenizer.model': files.get('tokenizer.model') });
  expect([...again.files.keys()]).toEqual(['tokenizer_config.json']);
  expect(JSON.parse(again.files.get('tokenizer_config.json')).added_tokens_decoder).toEqual({ [TEXTS.length]: TURN });
});

test.each([
  ['our own converter reads it', {}, TOKENIZER],
  ['scores cannot express its merges', GEMMA, { ...TOKENIZER, model: { ...TOKENIZER.model, merges: ['a b'] } }],
])('no tokenizer.model is made where %s', async (_, config, tokenizer) => {
  expect((await mended(config, { 'tokenizer.json': tokenizer })).mends).toEqual([]);
});

test("a family's implied settings are stated, and its own are kept", async () => {
  const glm = { architectures: ['Glm4MoeLiteForCausalLM'], model_type: 'glm4_moe_lite' };
  const { config } = await mended({ ...glm, mlp_layer_types: ['dense', 'dense', 'sparse'] });
  expect(config.raw).toMatchObject({ scoring_func: 'sigmoid', first_k_dense_replace: 2 });
  expect((await mended({ ...glm, scoring_func: 'sigmoid', first_k_dense_replace: 0 })).mends).toEqual([]);
});

test("Granite 4's layers get the names that the converter reads", async () => {
  const granite = { architectures: ['GraniteMoeHybridForCausalLM'], model_type: 'granitemoehybrid' };
  const { config } = await mended({ ...granite, layer_types: ['linear_attention', 'full_attention'] });
  expect(config.raw.layer_types).toEqual(['mamba', 'attention']);
});

test('a count that a mend sets stays an integer beside an equal float', async () => {
  const dir = tinyModel({
    config: { model_type: 'glm4_moe_lite', num_nextn_predict_layers: 2, architectures: ['Glm4MoeLiteForCausalLM'] },
  });
  const path = join(dir, 'config.json');
  const saved = readFileSync(path, 'utf8').replace(/:1,/g, ':2,').replace('{', '{"dropout":0.0,"factor":1.0,');
  writeFileSync(path, saved);
  const written = (await mendSource(await factsOf(dir), gguf.mends)).files.get('config.json').toString();
  expect(written).toMatch(/"dropout": 0\.0,.*"num_nextn_predict_layers": 0,.*"first_k_dense_replace": 1\n/s);
});

test('an estimate from shapes leaves out a vision tower', async () => {
  const text = await factsOf(tinyModel({ config: GEMMA }));
  const tower = { ...text.tensors[0], name: 'model.vision_tower.encoder.fc1.weight', shape: [4096, 4096] };
  const sizeOf = (source) => newEngine().estimate(source, recipeOf('Q4_K_M')).outputBytes;
  expect(sizeOf({ ...text, tensors: [...text.tensors, tower] })).toBe(sizeOf(text));
});
