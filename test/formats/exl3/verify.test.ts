import { expect, test } from 'vitest';
import { verify } from '../../../src/formats/exl3/verify.js';
import { safetensorsFile, tinyModelFiles, writeFiles } from '../../helpers/models.js';
import { scratchDir } from '../../helpers/scratch.js';
import { RECIPE, setUp } from './setup.js';

const half = (...shape) => ({ dtype: 'F16', shape });
const linear = (key, bits) => ({
  [`${key}.trellis`]: { dtype: 'I16', shape: [8, 8, 16 * bits] },
  [`${key}.suh`]: half(128),
  [`${key}.svh`]: half(128),
});
const [FIRST, SECOND] = ['model-00001-of-00002.safetensors', 'model-00002-of-00002.safetensors'];

/** Verifies a sharded quant of four layers, with these changes. */
async function check({
  bits = [4, 4, 4, 4],
  head = linear('lm_head', 6),
  extra = {},
  settings = {},
  files = {},
  recipe = {},
}) {
  const shards = {
    [FIRST]: Object.assign({}, ...bits.map((it, index) => it && linear(`model.layers.${index}.mlp.up_proj`, it))),
    [SECOND]: { 'model.embed_tokens.weight': half(128, 128), ...head, ...extra },
  };
  const index = Object.entries(shards).flatMap(([file, tensors]) => Object.keys(tensors).map((name) => [name, file]));
  const quantization = {
    quant_method: 'exl3',
    bits: 4,
    head_bits: 6,
    calibration: { rows: 250, cols: 2048 },
    ...settings,
  };
  const all = Object.entries({
    [FIRST]: safetensorsFile(shards[FIRST]),
    [SECOND]: safetensorsFile(shards[SECOND]),
    'model.safetensors.index.json': JSON.stringify({ weight_map: Object.fromEntries(index) }),
    'config.json': JSON.stringify({ num_hidden_layers: 4, quantization_config: quantization }),
    'quantization_config.json': JSON.stringify({ tensor_storage: {} }),
    'tokenizer.json': '{}',
    ...files,
  });
  const outDir = await writeFiles(scratchDir(), Object.fromEntries(all.filter(([, content]) => content !== null)));
  return verify({ outDir, recipe: { ...RECIPE, ...recipe } });
}

test.each([
  ['half-bit steps', { bits: [2.5, 2.5, 2.5, 2.5], settings: { bits: 2.5 }, recipe: { bits: 2.5 } }, 2.5],
  ['a mix just under the target', { bits: [5, 4, 4, 4], settings: { bits: 4.25 }, recipe: { bits: 4.4 } }, 4.25],
  ['extra bits from hq', { bits: [5, 4, 4, 4], settings: { bits: 4.25 }, recipe: { hq: true } }, 4.25],
  [
    'a 16-bit head',
    { head: { 'lm_head.weight': half(128, 128) }, settings: { head_bits: 16 }, recipe: { headBits: 16 } },
    4,
  ],
  ['MTP at another bitrate', { extra: { ...linear('mtp.fc', 8), ...linear('model.layers.4.eh_proj', 8) } }, 4],
])('%s passes', async (_, changes, bits) => {
  expect((await check(changes)).bitsPerWeight).toBe(bits);
});

test.each([
  ['have 3.75 bits, not 4.00', { bits: [4, 4, 4, 3], settings: { bits: 3.75 } }],
  ['have 4.25 bits, not 4.00', { bits: [4, 4, 4, 5], settings: { bits: 4.25 } }],
  ['have 4.00 bits, not 4.50', { recipe: { bits: 4.5 } }],
  ['config.json says 5', { settings: { bits: 5 } }],
  ['output layer has 8 bits, not 6', { head: linear('lm_head', 8) }],
  ['output layer is missing', { head: {} }],
  ['layer 3 is missing', { bits: [4, 4, null, 4] }],
  ['not 300 x 2048', { recipe: { calRows: 300 } }],
  [`${SECOND} is missing`, { files: { [SECOND]: null } }],
  ['model.safetensors is not in the index', { files: { 'model.safetensors': safetensorsFile(linear('old', 4)) } }],
  ['quantization_config.json is missing', { files: { 'quantization_config.json': null } }],
  [
    'lost.trellis is missing',
    { files: { 'quantization_config.json': '{"tensor_storage":{"lost":{"quant_format":"exl3"}}}' } },
  ],
  ['tokenizer.json is missing', { files: { 'tokenizer.json': null } }],
  ['does not describe an EXL3 quant', { files: { 'config.json': '{}' } }],
])('a quant fails with "%s"', async (words, changes) => {
  const failure = { name: 'Failure', code: 'bad_output', message: expect.stringContaining(words) };
  await expect(check(changes)).rejects.toMatchObject(failure);
});

test('only weights, configs and what a runtime reads may be published', async () => {
  const wanted = ['chat_template.jinja', 'generation_config.json', 'preprocessor_config.json', 'tokenizer.model'];
  const unwanted = ['README.md', 'LICENSE', 'tokenizer.py', '.gitattributes', 'pytorch_model.bin.index.json'];
  const { files } = await check({ files: Object.fromEntries([...wanted, ...unwanted].map((name) => [name, 'x'])) });
  const core = [
    FIRST,
    SECOND,
    'model.safetensors.index.json',
    'config.json',
    'quantization_config.json',
    'tokenizer.json',
  ];
  expect(files).toEqual([...core, ...wanted].sort());
});

test.each([
  ['wrong-bits', 'have 3.00 bits'],
  ['truncated-output', 'damaged'],
])('a converter that claims success with %s is caught', async (kind, words) => {
  const { engine, task, exllama } = await setUp({ files: tinyModelFiles({ config: { tie_word_embeddings: true } }) });
  await exllama.behave({ faults: [{ kind }] });
  await engine.quantize(task);
  await expect(engine.verify(task)).rejects.toThrow(words);
});
