import { expect, test } from 'vitest';
import { judgeLeftOut } from '../../src/formats/gguf/upstream/left-out.js';
import { readFolderFacts } from '../../src/model/facts.js';
import { openFolder } from '../../src/model/folder.js';
import { MODULES, tinyBertFiles } from '../helpers/encoders.js';
import { tinyModelFiles } from '../helpers/models.js';
import { editedSample } from '../helpers/sample.js';
import { SAMPLE } from '../helpers/world.js';
import { refusal } from '../model/refusals.js';
import { decide, snapshotOf } from './setup.js';

const gguf = (files, request = {}) => decide(snapshotOf(files), { format: 'gguf', ...request });
const sample = async (edit) => decide(await openFolder(await editedSample(edit)), { format: 'gguf' });
const withModules = (modules, files = {}) => ({
  ...tinyBertFiles(),
  'modules.json': JSON.stringify([...MODULES, ...modules]),
  ...files,
});
const dense = (activation_function) =>
  withModules([{ path: '3_Dense', type: 'a.Dense' }], {
    '3_Dense/config.json': JSON.stringify({ activation_function }),
  });

test.each([
  [
    'max pooling',
    { ...tinyBertFiles(), '1_Pooling/config.json': '{"pooling_mode": "max"}' },
    'unsupported_architecture',
    'max pooling',
  ],
  [
    'no pooling file',
    { ...tinyBertFiles(), '1_Pooling/config.json': undefined },
    'invalid_config',
    '1_Pooling/config.json',
  ],
  ['a damaged list of modules', { ...tinyBertFiles(), 'modules.json': '[{' }, 'invalid_json', 'modules.json'],
  [
    'an unknown module',
    withModules([{ path: '', type: 'a.SpladePooling' }]),
    'unsupported_architecture',
    'SpladePooling',
  ],
  ['a dense layer with tanh', dense('torch.nn.Tanh'), 'unsupported_architecture', 'Tanh'],
  ['a dense layer that llama.cpp would drop', dense('torch.nn.Identity'), 'unsupported_architecture', 'dense layer'],
  [
    'three labels',
    tinyBertFiles({ ranks: true, config: { id2label: { 0: 'a', 1: 'b', 2: 'c' } } }),
    'unsupported_architecture',
    '3 labels',
  ],
])('an encoder with %s is refused', async (_, files, code, words) => {
  expect(await gguf(files)).toEqual(refusal(code, words));
});

test('an embedding model is offered only as an uncalibrated GGUF, and says so', async () => {
  const plan = await gguf(tinyBertFiles(), { profile: 'quality', prompt: 'Hi' });
  expect(plan.source.purpose).toMatchObject({ kind: 'embedding', pooling: 'cls', isNormalized: true });
  expect(plan.variants[0].recipe.calRows).toBeNull();
  expect(plan.warnings.join()).toMatch(/not calibrated.*answers no prompt/);
  expect(await gguf(tinyBertFiles(), { bpw: 'IQ2_M' })).toEqual(
    refusal('invalid_bpw', 'an embedding model does not get'),
  );
  const decoder = { ...tinyModelFiles(), 'modules.json': JSON.stringify(MODULES), '1_Pooling/config.json': '{}' };
  expect(await decide(snapshotOf(decoder))).toEqual(
    refusal('unsupported_architecture', 'is an embedding model, and EXL3'),
  );
});

test.each([
  ['a comma too many', '{"temperature": 0.5, "note": ",}",}', 'comma too many'],
  ['no JSON in it', 'temperature: 0.5', 'cannot be read as JSON'],
  ['a quoted number', '{"temperature": "0.5"}', 'no number for temperature'],
])('a generation config with %s gives a warning', async (_, text, words) => {
  const plan = await sample(({ files }) => (files['generation_config.json'] = text));
  expect(plan.warnings).toEqual([expect.stringContaining(words)]);
});

test('a chat template that no GGUF reader takes, or that is no text, is refused before the charge', async () => {
  const long = await sample(({ files }) => (files['additional_chat_templates/rag.jinja'] = 'x'.repeat(12e6)));
  expect(long).toEqual(refusal('over_limit', 'A chat template of this model takes 12.0 MB'));
  expect(await sample(({ files }) => (files['tokenizer_config.json'].chat_template = 7))).toEqual(
    refusal('invalid_config', 'chat_template'),
  );
});

const untied = expect.objectContaining({ mends: [expect.objectContaining({ code: 'own_head' })] });

test.each([
  // ExLlamaV2 falls back on the embedding only where there is no head.
  ['Gemma2ForCausalLM', 'exl2', untied],
  ['Gemma2ForCausalLM', 'gguf', refusal('unsupported_weights', 'lm_head.weight')],
  ['LlamaForCausalLM', 'exl2', untied],
])(
  'a %s whose last head row differs from its tied embedding does not lose it as %s',
  async (architecture, format, expected) => {
    const withHead = (lastByte) =>
      editedSample(({ config, tensors }) => {
        Object.assign(config, { architectures: [architecture], tie_word_embeddings: true });
        const { data, ...embedding } = tensors['model.embed_tokens.weight'];
        tensors['lm_head.weight'] = {
          ...embedding,
          data: Buffer.concat([data.subarray(0, -1), Buffer.of(lastByte ?? data.at(-1))]),
        };
      }).then(openFolder);
    expect(await decide(await withHead(1), { format })).toEqual(expected);
    expect(await decide(await withHead(), { format })).not.toEqual(expected);
  },
);

test("what llama.cpp's converter leaves out is refused, unless it is explained", async () => {
  const source = await readFolderFacts(SAMPLE);
  const judge = (...names) => judgeLeftOut(source, names, 'whole');
  expect(await judge('model.layers.0.self_attn.rotary_emb.inv_freq', 'model.layers.0.self_attn.k_scale')).toEqual([]);
  expect(await judge('model.layers.2.eh_proj.weight')).toEqual([expect.stringContaining('multi-token prediction')]);
  await expect(judge('model.layers.1.mlp.gate.bias')).rejects.toEqual(refusal('unsupported_weights', 'mlp.gate.bias'));
  await expect(judge('lm_head.weight')).rejects.toEqual(refusal('unsupported_weights', 'lose the head'));
});
