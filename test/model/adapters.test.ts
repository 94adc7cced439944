// test/contract/adapters.test.ts checks every rule against PEFT itself.
import { readFile, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { QUERY, adapterFiles, f32, lora } from '../helpers/adapters.js';
import { mergeFolders } from '../helpers/merge.js';
import { tinyModelFiles, writeFiles } from '../helpers/models.js';
import { scratchDir } from '../helpers/scratch.js';

async function merge(adapter, base = tinyModelFiles({ shards: 2 })) {
  return mergeFolders(await writeFiles(scratchDir(), adapter), await writeFiles(scratchDir(), base));
}
const query = lora(QUERY, [256, 256]);

test('a tensor of many chunks and odd sizes gets its product in every place', async () => {
  const [rows, columns] = [4099, 259];
  const tensors = {
    'extra.lora_A.weight': f32([2, columns], (at) => at % 7),
    'extra.lora_B.weight': f32([rows, 2], (at) => at % 11),
  };
  const base = tinyModelFiles({ extraTensors: { 'extra.weight': f32([rows, columns], (at) => at % 13) } });
  const { values } = (await merge(adapterFiles({}, tensors), base)).tensors['extra.weight'];
  const wrong = values.findIndex((value, at) => {
    const [row, column] = [Math.floor(at / columns), at % columns];
    const product = ((2 * row) % 11) * (column % 7) + ((2 * row + 1) % 11) * ((columns + column) % 7);
    return value !== (at % 13) + 2 * product;
  });
  expect([values.length, wrong]).toEqual([rows * columns, -1]);
});

test("an untouched shard is linked, the adapter's tokenizer files win, and both licences are kept", async () => {
  const base = {
    ...tinyModelFiles({ shards: 2 }),
    LICENSE: 'base',
    'chat_template.jinja': 'old',
    'tokenizer.model': '',
  };
  const own = { 'tokenizer.json': base['tokenizer.json'], 'tokenizer_config.json': '{"chat_template": "new"}' };
  const { dir, files } = await merge({ ...adapterFiles(), ...own, LICENSE: 'own', 'config.json': '{}' }, base);
  expect(files.filter((path) => !path.startsWith('model-'))).toEqual([
    'LICENSE',
    'LICENSE-base',
    'config.json',
    'tokenizer.json',
    'tokenizer_config.json',
  ]);
  expect(await readFile(join(dir, 'LICENSE-base'), 'utf8')).toBe('base');
  expect(await readFile(join(dir, 'tokenizer_config.json'), 'utf8')).toContain('new');
  const isLinked = async (shard) =>
    !(await realpath(join(dir, `model-0000${shard}-of-00002.safetensors`))).includes('working-copy');
  expect([await isLinked(1), await isLinked(2)]).toEqual([false, true]);
});

test('a head that is trained alone is untied', async () => {
  const base = tinyModelFiles({ config: { tie_word_embeddings: true } });
  const adapter = adapterFiles({ modules_to_save: ['lm_head'] }, { 'lm_head.weight': f32([258, 256], () => 1) });
  const { tensors, config, mends } = await merge(adapter, base);
  expect(config.tie_word_embeddings).toBe(false);
  expect([tensors['lm_head.weight'].values[9], tensors['model.embed_tokens.weight'].values[9]]).toEqual([1, 0]);
  expect(mends).toEqual([{ code: 'adapter_merged', message: expect.stringContaining('no longer tied') }]);
});

test.each([
  ['adapter_mismatch', 'would have to be 2 × 256', {}, lora(QUERY, [256, 512])],
  ['adapter_mismatch', 'has no model.layers.9', {}, lora('model.layers.9.mlp.up_proj', [256, 256])],
  ['adapter_mismatch', '300 tokens, and the head 258', {}, { 'model.embed_tokens.weight': f32([300, 256]) }],
  [
    'adapter_mismatch',
    'beyond the 258',
    { trainable_token_indices: [258] },
    { 'model.embed_tokens.token_adapter.trainable_tokens_delta': f32([1, 256]) },
  ],
  ['unsupported_adapter', 'lora_E, which no rule', {}, { ...query, [`${QUERY}.lora_E`]: f32([2]) }],
  ['unsupported_adapter', 'IA3', { peft_type: 'IA3' }, query],
  ['unsupported_adapter', 'SEQ_CLS', { task_type: 'SEQ_CLS' }, query],
  ['unsupported_adapter', 'PiSSA', { init_lora_weights: 'pissa_niter_4' }, query],
  ['invalid_adapter', 'says 8', { r: 8 }, query],
  ['invalid_adapter', 'no magnitude', { use_dora: true }, query],
  ['invalid_adapter', 'lacks one of', {}, { [`${QUERY}.lora_A.weight`]: f32([2, 256]) }],
  ['invalid_adapter', 'no tensors', {}, {}],
  ['invalid_adapter', 'lora_alpha', { lora_alpha: 'high' }, query],
  ['invalid_adapter', 'rank_pattern', { rank_pattern: { '(': 2 } }, query],
  ['invalid_adapter', 'alpha_pattern', { alpha_pattern: { '((.*)*)*!': 2 } }, query],
  ['invalid_adapter', 'not finite', {}, { ...query, [`${QUERY}.lora_A.weight`]: f32([2, 256], () => NaN) }],
])('%s: %s', async (code, words, config, tensors) => {
  await expect(merge(adapterFiles(config, tensors))).rejects.toMatchObject({
    code,
    message: expect.stringContaining(words),
  });
});

test('an untied head is refused where llama.cpp would drop it', async () => {
  const gemma = tinyModelFiles({ config: { architectures: ['Gemma2ForCausalLM'], tie_word_embeddings: true } });
  await expect(merge(adapterFiles({}, lora('lm_head', [258, 256])), gemma)).rejects.toThrow('only one matrix');
});
