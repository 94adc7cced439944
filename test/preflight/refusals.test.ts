import { expect, test } from 'vitest';
import { safetensorsFile, tinyModelFiles } from '../helpers/models.js';
import { refusal } from '../model/refusals.js';
import { decide, snapshotOf } from './setup.js';

const tiny = tinyModelFiles();
const sharded = tinyModelFiles({ shards: 2 });
const INDEX = 'model.safetensors.index.json';
const SECOND = 'model-00002-of-00002.safetensors';
const bare = { ...tiny, 'model.safetensors': undefined };
const withConfig = (config) => tinyModelFiles({ config });
const quantized = (quantization_config) => withConfig({ quantization_config });
const withTensor = (name) => tinyModelFiles({ extraTensors: { [name]: { dtype: 'I32', shape: [2] } } });

test.each([
  ['gguf_only', 'original model', { 'tiny.Q4_0.gguf': '' }],
  ['bin_only', 'refs/pr/', { ...bare, 'pytorch_model.bin': '', 'tiny.gguf': '' }],
  ['no_weights', 'its branch', { ...bare, 'training_args.bin': '' }],
  ['no_weights', 'are empty', { ...tiny, 'model.safetensors': safetensorsFile({}) }],
  ['no_config', 'config.json', { ...tiny, 'config.json': undefined }],
  ['invalid_config', 'architectures', withConfig({ architectures: 'Llama' })],
  ['invalid_config', 'num_hidden_layers as text', withConfig({ num_hidden_layers: '2' })],
  ['invalid_json', 'git lfs pull', { ...tiny, 'config.json': 'version https://git-lfs.github.com/spec/v1' }],
  ['no_tokenizer', 'tokenizer.json', { ...tiny, 'tokenizer.json': undefined }],
  ['missing_shards', SECOND, { ...sharded, [SECOND]: undefined }],
  ['missing_shards', SECOND, { ...sharded, [SECOND]: undefined, [INDEX]: undefined }],
  ['missing_shards', 'none of its weight files', { ...bare, [INDEX]: sharded[INDEX] }],
  ['invalid_index', 'lists no weights', { ...sharded, [INDEX]: '{}' }],
])('%s says "%s"', async (code, words, files) => {
  expect(await decide(snapshotOf(files))).toEqual(refusal(code, words));
});

test.each([
  ['GPTQ', quantized({ quant_method: 'gptq', format: null })],
  ['AWQ', quantized({ quant_method: 'AWQ' })],
  ['EXL3', quantized({ quant_method: 'exl3' })],
  ['bitsandbytes', quantized({ load_in_4bit: true, load_in_8bit: null })],
  ['MLX', withConfig({ quantization: { bits: 4 } })],
  ['compressed-tensors', withConfig({ text_config: { quantization_config: { quant_method: 'compressed-tensors' } } })],
  ['GPTQ or AWQ', withTensor('model.layers.0.mlp.up_proj.qweight')],
  ['EXL2', withTensor('model.layers.0.mlp.up_proj.q_weight')],
])('a model quantized with %s points to its base', async (method, files) => {
  const snapshot = snapshotOf(files, { card: { base_model: ['acme/Base'] } });
  expect(await decide(snapshot)).toEqual(refusal('already_quantized', `(${method}). Use acme/Base`));
});

test('FP8 is planned where the engine reads it, and otherwise names the format that does', async () => {
  const files = tinyModelFiles({ dtype: 'F8_E4M3', config: { quantization_config: { quant_method: 'fp8' } } });
  expect((await decide(snapshotOf(files))).warnings).toEqual([expect.stringContaining('already stored in 8')]);
  expect(await decide(snapshotOf(files), { format: 'gguf' })).toEqual(
    refusal('unsupported_weights', 'format:exl3 would work'),
  );
});

const MORE_WITH_CHECKOUT =
  "The operator can run quantsmith setup gguf to add llama.cpp's own converter, which covers more.";

test('an architecture that no format converts is named before any missing file, and no format is offered', async () => {
  const snapshot = snapshotOf({ 'config.json': '{"architectures": ["ViTModel"]}', 'pytorch_model.bin': '' });
  expect((await decide(snapshot)).message).toMatch(/^ExLlamaV3 \d\S+ does not support the ViTModel/);
  const forGguf = await decide(snapshot, { format: 'gguf' });
  expect(forGguf).toEqual(refusal('unsupported_architecture', `ViTModel. ${MORE_WITH_CHECKOUT} No other format`));
});

test('a format is offered only for a model that it takes, with a word if the machine lacks it', async () => {
  const gemma = snapshotOf(withConfig({ architectures: ['Gemma2ForCausalLM'] }));
  expect(await decide(gemma, { format: 'gguf' })).toEqual(
    refusal(
      'unsupported_architecture',
      `Gemma2ForCausalLM. ${MORE_WITH_CHECKOUT} format:exl3 would work for this model.`,
    ),
  );
  expect((await decide(gemma, { format: 'gguf', lacking: ['exl3'] })).message).toContain('format:exl2 would work');
  const lacking = ['exl3', 'exl2', 'vllm'];
  expect((await decide(gemma, { format: 'gguf', lacking })).message).toContain('not set up for it');
  expect(await decide(gemma, { lacking })).toEqual(refusal('engine_unavailable', 'quantsmith doctor'));
  expect(await decide(snapshotOf(tiny), { lacking })).toEqual(refusal('engine_unavailable', 'Try format:gguf'));
});

test('a private source is refused to a member before any file is read, and stays private for an admin', async () => {
  const snapshot = snapshotOf(tiny, { private: true });
  expect(await decide(snapshot)).toEqual(refusal('private_model', 'admin'));
  expect(snapshot.reads).toEqual([]);
  expect((await decide(snapshot, { circumstances: { isTrusted: true } })).source.private).toBe(true);
});

test.each([
  ['too_many_variants', { bpw: '3 4 5', env: { MAX_VARIANTS_PER_JOB: '2' } }],
  ['too_many_parameters', { env: { MAX_PARAMETERS_BILLIONS: '0.0005' } }],
  ['invalid_category', { category: 'a: [b]' }],
  ['not_enough_disk', { capacity: { diskBytes: 1000 } }],
  ['not_enough_ram', { capacity: { ramBytes: 1000 } }],
])('%s is the refusal for %j', async (code, options) => {
  expect(await decide(snapshotOf(tiny), options)).toEqual(refusal(code));
});

test('too little VRAM only warns, as does all that the machine lacks when only asking', async () => {
  const warningsOf = async (options) => (await decide(snapshotOf(tiny), options)).warnings.join(' ');
  expect(await warningsOf({})).toBe('');
  expect(await warningsOf({ capacity: { vramBytes: 1000 } })).toContain('VRAM');
  const asking = { capacity: { diskBytes: 0, ramBytes: 0 }, lacking: ['exl3'], circumstances: { advisory: true } };
  expect(await warningsOf(asking)).toMatch(/No GPU.*disk.*RAM/);
});

test("a shard over 50 GB gets a warning, and one over the Hub's cap is refused", async () => {
  const sized = (bytes) => decide(snapshotOf(tiny, { sizes: { 'model.safetensors': bytes } }));
  expect((await sized(51e9)).warnings).toEqual([expect.stringContaining('may not serve so large a file')]);
  expect(await sized(501e9)).toEqual(refusal('file_too_large', 'smaller shards'));
});

test('only the indexed weights and data files are chosen', async () => {
  const chosen = async (files) => (await decide(snapshotOf(files))).source.files.map((it) => it.path).sort();
  const extras = { 'consolidated.safetensors': '', 'modeling.py': '', 'pytorch_model.bin': '' };
  const without = (files) => Object.keys(files).filter((path) => path !== INDEX);
  expect(await chosen({ ...sharded, ...extras })).toEqual(without(sharded).sort());
  expect(await chosen({ ...tiny, ...extras, [INDEX]: sharded[INDEX] })).toEqual(without(tiny).sort());

  const mtp = { 'mtp.safetensors': safetensorsFile({ 'mtp.norm.weight': { dtype: 'F16', shape: [2] } }) };
  const index = JSON.stringify({ weight_map: { a: 'model.safetensors', b: 'mtp.safetensors' } });
  expect(await chosen({ ...tiny, ...mtp, [INDEX]: index })).toContain('mtp.safetensors');
});

test('the head is in the estimate even when the config leaves its sizes out', async () => {
  const tied = withConfig({ tie_word_embeddings: true });
  const silent = { ...JSON.parse(tied['config.json']), vocab_size: undefined, hidden_size: undefined };
  const sizeOf = async (config) =>
    (await decide(snapshotOf({ ...tied, 'config.json': config.padEnd(1000) }))).variants[0].estimatedBytes;
  expect(await sizeOf(JSON.stringify(silent))).toBe(await sizeOf(tied['config.json']));
});
