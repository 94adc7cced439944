import { lstat, readFile, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readFolderFacts } from '../../src/model/facts.js';
import { parseModelJson, stringifyLike } from '../../src/model/json.js';
import { mendSource } from '../../src/model/mends/apply.js';
import { writeSkeleton, writeWorkingCopy } from '../../src/model/working-copy.js';
import { safetensorsFile, tinyModelFiles, writeFiles } from '../helpers/models.js';
import { scratchDir } from '../helpers/scratch.js';
import { onlyRefusal, refusal } from './refusals.js';

const NAMES = ['model.embed_tokens.weight', 'model.layers.0.mlp.up_proj.weight', 'model.norm.weight', 'lm_head.weight'];
const HEADLESS = NAMES.slice(0, -1);

/** A model whose tensors each hold their own place in the list. */
function filesOf(names, config = {}) {
  const tensors = names.map((name, at) => [name, { dtype: 'BF16', shape: [2, 2], data: Buffer.alloc(8, at) }]);
  return { ...tinyModelFiles({ config }), 'model.safetensors': safetensorsFile(Object.fromEntries(tensors)) };
}

/** What an engine finds in the working copy. */
async function prepared(files, ofFormat = []) {
  const [sourceDir, dir] = [await writeFiles(scratchDir(), files), scratchDir()];
  const mended = await mendSource(await readFolderFacts(sourceDir), ofFormat);
  await writeWorkingCopy(mended, { sourceDir, dir }, { signal: new AbortController().signal, onProgress() {} });
  const { config, tensors, snapshot } = await readFolderFacts(dir);
  const contents = tensors.map(async (it) => [it.name, (await snapshot.read(it.file, it.offset, 1))[0]]);
  const codes = mended.mends.map(({ code }) => code);
  return { dir, codes, config: config.raw, tensors: Object.fromEntries(await Promise.all(contents)) };
}

const numbered = (names) => Object.fromEntries(names.map((name, at) => [name, at]));

test.each([
  ['a plain model', filesOf(NAMES)],
  ['a tied model', filesOf(HEADLESS, { tie_word_embeddings: true })],
  [
    'a family that is tied by default',
    filesOf(HEADLESS, { architectures: ['Gemma2ForCausalLM'], tie_word_embeddings: undefined }),
  ],
  ['named MTP layers', filesOf([...NAMES, 'mtp.fc.weight'], { mtp_num_hidden_layers: 1 })],
  ['numbered MTP layers', filesOf([...NAMES, 'model.layers.2.eh_proj.weight'], { num_nextn_predict_layers: 1 })],
  [
    'a classifier',
    filesOf([...HEADLESS, 'score.weight'], { architectures: ['LlamaForSequenceClassification'], num_labels: 1 }),
  ],
  ['real attention biases', filesOf([...NAMES, 'transformer.h.0.attn.c_attn.bias'])],
])('%s needs no mend', async (_, files) => {
  expect((await prepared(files)).codes).toEqual([]);
});

test.each([
  ['AutoModel', (name) => name.replace('model.', '')],
  ['torch.compile', (name) => `_orig_mod.${name}`],
  ['DDP around torch.compile', (name) => `module._orig_mod.${name}`],
  ['PEFT', (name) => `base_model.model.${name}`],
  ['TRL', (name) => `pretrained_model.${name}`],
  ['activation checkpointing', (name) => name.replace('.mlp', '._checkpoint_wrapped_module.mlp')],
  ['a repeated level', (name) => name.replace('model.', 'model.model.')],
])('tensors named by %s get their usual names, and keep their bytes', async (_, rename) => {
  const { codes, tensors } = await prepared(filesOf(NAMES.map(rename)));
  expect([codes, tensors]).toEqual([['tensor_names'], numbered(NAMES)]);
});

test.each([
  'v_head.summary.weight',
  'score.weight',
  'medusa_head.0.1.weight',
  'h.0.attn.bias',
  'model.norm._extra_state',
])('%s is left out', async (name) => {
  const { codes, tensors } = await prepared(filesOf([...NAMES, name]));
  expect([codes, tensors]).toEqual([['training_tensors'], numbered(NAMES)]);
});

test.each([
  [{ architectures: ['LlamaModel'] }, 'LlamaForCausalLM'],
  [{ architectures: ['LLaMAForCausalLM'] }, 'LlamaForCausalLM'],
  [{ architectures: ['FSDPQwen3MoeForCausalLM'] }, 'Qwen3MoeForCausalLM'],
  [{ architectures: ['Gemma3TextModel'] }, 'Gemma3ForCausalLM'],
  [{ architectures: undefined, model_type: 'qwen3_5_text' }, 'Qwen3_5ForCausalLM'],
])('%j is read as %s', async (named, architecture) => {
  const { codes, config } = await prepared(filesOf(HEADLESS, { ...named, tie_word_embeddings: true }));
  expect([codes, config.architectures]).toEqual([['architecture_name'], [architecture]]);
});

test.each([
  [{ tie_word_embeddings: undefined }],
  [{ tie_word_embeddings: true, text_config: {} }],
  [{ tie_word_embeddings: false, text_config: { tie_word_embeddings: true } }],
])('a model with no head and %j is tied on every level', async (flags) => {
  const { codes, config } = await prepared(filesOf(HEADLESS, flags));
  expect(codes).toEqual(['tied_embeddings']);
  expect([config.tie_word_embeddings, (config.text_config ?? config).tie_word_embeddings]).toEqual([true, true]);
});

test("a tied embedding that is stored under the head's name gets its own", async () => {
  const { tensors } = await prepared(filesOf(['lm_head.weight', ...HEADLESS.slice(1)], { tie_word_embeddings: true }));
  expect(tensors).toEqual(numbered(HEADLESS));
});

test('prediction layers that were dropped in saving are no longer declared', async () => {
  const { codes, config } = await prepared(filesOf(NAMES, { text_config: { mtp_num_hidden_layers: 1 } }));
  expect([codes, config.text_config]).toEqual([['missing_mtp'], { mtp_num_hidden_layers: 0 }]);
});

test.each([
  ['a byte-order mark', (text) => Buffer.from(`\uFEFF${text}`)],
  ['UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
])('files with %s are saved again as plain UTF-8', async (_, encode) => {
  const plain = filesOf(NAMES);
  const paths = ['config.json', 'tokenizer_config.json'];
  const { dir, codes } = await prepared({
    ...plain,
    ...Object.fromEntries(paths.map((it) => [it, encode(plain[it])])),
  });
  expect(codes).toEqual(['text_encoding']);
  for (const path of paths)
    expect(JSON.parse(await readFile(join(dir, path), 'utf8'))).toEqual(JSON.parse(plain[path]));
});

test.each([
  ['unsupported_weights', 'lack an output layer', filesOf(HEADLESS, { architectures: ['LlamaModel'] })],
  ['unsupported_weights', 'twice', filesOf([...NAMES, `_orig_mod.${NAMES[1]}`])],
  ['lora_adapter', 'never merged', filesOf([...NAMES, 'model.layers.0.mlp.up_proj.lora_A.default.weight'])],
])('what cannot be mended is refused as %s: %s', async (code, words, files) => {
  expect(await prepared(files).catch(onlyRefusal)).toEqual(refusal(code, words));
});

test('only the changed shard is written, and a shard that is left empty is gone', async () => {
  const files = tinyModelFiles({ shards: 2, extraTensors: { 'score.weight': { dtype: 'F32', shape: [1] } } });
  const { dir } = await prepared({
    ...files,
    'head.safetensors': safetensorsFile({ 'v_head.weight': { dtype: 'F32', shape: [1] } }),
  });
  const written = [];
  for (const name of await readdir(dir)) if ((await lstat(join(dir, name))).isFile()) written.push(name);
  expect(written).toEqual(['model-00002-of-00002.safetensors']);
  expect(await readdir(dir)).not.toContain('head.safetensors');
});

test("a format's mend may compute a tensor, which must have the size that it declared", async () => {
  const computing = (length) => ({
    code: 'computed',
    apply(draft) {
      draft.tensors[0] = { ...draft.tensors[0] };
      draft.computed.set(draft.tensors[0], async function* () {
        yield Buffer.alloc(length, 9);
      });
      return 'Computed.';
    },
  });
  expect((await prepared(filesOf(NAMES), [computing(8)])).tensors).toEqual({ ...numbered(NAMES), [NAMES[0]]: 9 });
  await expect(prepared(filesOf(NAMES), [computing(7)])).rejects.toThrow('cut short');
});

test('a mended config keeps floats as floats, and what only Python writes', () => {
  const original = '{"rope": {"theta": 10000.0, "factor": 8.0}, "heads": 8, "limit": [0.0, Infinity], "eps": 1e-05}';
  const { rope, ...rest } = parseModelJson(Buffer.from(original), 'config.json');
  const text = stringifyLike({ ...rest, factor: rope.factor, base: rope.theta, count: 8, none: null }, original);
  expect(text.replace(/\s+/g, ' ')).toBe(
    '{ "heads": 8, "limit": [0.0, Infinity], "eps": 0.00001, "factor": 8.0, "base": 10000.0, "count": 8, "none": null } ',
  );
});

test('a skeleton reads as the model does, and holds none of its weights', async () => {
  const source = await readFolderFacts(await writeFiles(scratchDir(), tinyModelFiles()));
  const dir = scratchDir();
  await writeSkeleton(source, dir);
  const skeleton = await readFolderFacts(dir);
  expect([skeleton.tensors, skeleton.config]).toEqual([source.tensors, source.config]);
  const { size, blocks } = await stat(join(dir, 'model.safetensors'));
  expect(blocks * 512).toBeLessThan(size / 10);
});
