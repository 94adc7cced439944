import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gguf } from '@huggingface/gguf';
import { execa } from 'execa';
import { beforeAll, expect, test } from 'vitest';
import { readTokenizerFiles } from '../../src/formats/gguf/tokenizer/files.js';
import { olderFilesOf } from '../../src/formats/gguf/upstream/older-files.js';
import { compareWithTransformers } from '../../src/formats/source-check/index.js';
import { bitsPerWeightOf, typeWithId } from '../../src/llama/ggml.js';
import { openFolder } from '../../src/model/folder.js';
import { stringifyLike } from '../../src/model/json.js';
import { packagePath } from '../../src/support/package.js';
import { newEngine, recipeOf, taskFor } from '../formats/gguf/fixtures.js';
import { safetensorsFile, writeFiles } from '../helpers/models.js';
import { editedSample, tensorsIn } from '../helpers/sample.js';
import { scratchDir } from '../helpers/scratch.js';
import { SAMPLE, startWorld } from '../helpers/world.js';
import { LLAMA_CPP_DIR, referenceDir } from './environment.js';
import { loadFamilies } from './families.js';
import { startWarmPython } from './warm-python.js';

const families = await loadFamilies();
const modelDirOf = (name) => families.find((it) => it.name === name).modelDir;
const LIMITS = { timeoutMs: 300_000, stallMs: 300_000, killGraceMs: 1000 };
let python;

beforeAll(async () => {
  python = await startWarmPython();
  return python.stop;
});

async function edited(dir, edit) {
  const copy = scratchDir();
  cpSync(dir, copy, { recursive: true });
  const model = { config: JSON.parse(readFileSync(join(dir, 'config.json'), 'utf8')), tensors: await tensorsIn(dir) };
  const original = JSON.stringify(model.config);
  edit(model);
  if (JSON.stringify(model.config) !== original)
    writeFileSync(
      join(copy, 'config.json'),
      stringifyLike(model.config, readFileSync(join(dir, 'config.json'), 'utf8')),
    );
  return writeFiles(copy, { 'model.safetensors': safetensorsFile(model.tensors) });
}

async function startQuanting(env = {}) {
  const world = await startWorld({
    gpus: 0,
    env: { LLAMA_CPP_DIR, LLAMA_CPP_PYTHON: python.command, MEASURE_TOKENS: '512', ...env },
  });
  const quant = async (model, ...flags) =>
    (
      await world.cli([
        'quant',
        model,
        '--format',
        'gguf',
        ...(flags.includes('--bpw') ? [] : ['--bpw', '8']),
        '--out',
        join(world.dir, 'out'),
        ...flags,
        '--json',
      ])
    ).json;
  return { ...world, quant };
}

/** Has llama.cpp's converter alone read `converted`, with none of our mends or accounts, and checks that against `source`. */
async function checkUnguarded(source, converted = source) {
  const task = taskFor(source, recipeOf('Q8_0'));
  await execa(python.command, [
    packagePath('scripts/python/convert_gguf.py'),
    LLAMA_CPP_DIR,
    converted,
    '--outfile',
    join(task.sharedDir, 'upstream.gguf'),
  ]);
  const found = await compareWithTransformers(newEngine().runtime, task, {
    python: python.command,
    limits: LIMITS,
    referenceDir: source,
  });
  console.info(found.detail);
  return found.status;
}

test.each([
  ['its own', 'failed', (data) => Buffer.concat([data.subarray(data.length / 2), data.subarray(0, data.length / 2)])],
  ['a copy', 'passed', (data) => data],
])('with the other guards off, the check of a Gemma whose dropped head is %s has %s', async (_, status, headOf) => {
  const dir = await edited(modelDirOf('gemma2'), ({ tensors }) => {
    const embedding = tensors['model.embed_tokens.weight'];
    tensors['lm_head.weight'] = { ...embedding, data: headOf(embedding.data) };
  });
  // The converter needs a tokenizer.model.
  await writeFiles(dir, Object.fromEntries(olderFilesOf(await readTokenizerFiles(await openFolder(dir)))));
  expect(await checkUnguarded(dir)).toBe(status);
});

test.each([
  ['the right rope', 'passed', {}],
  ['a tenth of its rope base', 'failed', { rope_theta: 1e4 }],
  ['a rope that is scaled by two', 'failed', { rope_scaling: { rope_type: 'linear', factor: 2 } }],
])('with the other guards off, the check of SmolLM2 with %s has %s', async (_, status, settings) => {
  const dir = join(await referenceDir('smollm2'), 'model');
  const converted = await edited(dir, ({ config }) => {
    config.rope_parameters = {
      ...config.rope_parameters,
      ...settings,
      ...settings.rope_scaling,
      rope_scaling: undefined,
    };
  });
  expect(await checkUnguarded(dir, converted)).toBe(status);
});

test('a mismatch withholds the quant until it is released, and the card then says why', async () => {
  const { quant } = await startQuanting();
  // llama.cpp ignores a Mistral's sliding window, which this one cannot do without.
  const dir = await editedSample(({ config }) =>
    Object.assign(config, { architectures: ['MistralForCausalLM'], model_type: 'mistral', sliding_window: 2 }),
  );
  expect((await quant(dir)).variants[0]).toMatchObject({
    status: 'withheld',
    error: { message: expect.stringContaining('differ from those of transformers') },
  });
  const [released] = (await quant(dir, '--release')).variants;
  expect(released).toMatchObject({ status: 'done', sourceCheck: { status: 'failed' } });
  expect(readFileSync(join(dirname(released.path), 'README.md'), 'utf8')).toMatch(
    /differ from those of transformers.*ruined/s,
  );
});

test('a source is checked once for all its jobs', async () => {
  const { quant, cli, dir } = await startQuanting();
  const first = (await quant(SAMPLE)).variants[0].sourceCheck;
  const { json, stderr } = await cli([
    'quant',
    SAMPLE,
    '--format',
    'gguf',
    '--bpw',
    'BF16',
    '--out',
    join(dir, 'out'),
    '--json',
  ]);
  expect([first.status, json.variants[0].sourceCheck]).toEqual(['passed', first]);
  expect(stderr).not.toMatch(/\bcheck\b/);
});

test('a tensor that the converter passes over without a word is refused by name', async () => {
  const { quant } = await startQuanting();
  const dir = await edited(
    modelDirOf('olmo2'),
    ({ tensors }) => (tensors['mlp_adapter.weight'] = tensors['model.norm.weight']),
  );
  expect((await quant(dir)).error).toMatchObject({
    code: 'unsupported_weights',
    message: expect.stringContaining('mlp_adapter.weight'),
  });
});

test("a mixture with a vocabulary of its own converts, as our converter tells llama.cpp's how it splits text", async () => {
  const { quant } = await startQuanting();
  const dir = await editedSample(({ config, tensors }) => {
    Object.assign(config, {
      architectures: ['MixtralForCausalLM'],
      model_type: 'mixtral',
      num_local_experts: 2,
      num_experts_per_tok: 2,
    });
    for (const layer of ['model.layers.0', 'model.layers.1']) {
      tensors[`${layer}.block_sparse_moe.gate.weight`] = { dtype: 'BF16', shape: [2, 256] };
      for (const [at, part] of ['gate', 'down', 'up'].entries()) {
        for (const expert of [0, 1])
          tensors[`${layer}.block_sparse_moe.experts.${expert}.w${at + 1}.weight`] =
            tensors[`${layer}.mlp.${part}_proj.weight`];
        delete tensors[`${layer}.mlp.${part}_proj.weight`];
      }
    }
  });
  expect((await quant(dir, '--prompt', 'What is the capital of France?')).variants[0]).toMatchObject({
    reply: 'The capital of France is Paris.',
    sourceCheck: { status: 'passed' },
  });
});

test("Qwen's reranker, which only its name tells from a chat model, scores as transformers does", async () => {
  const { quant, hub } = await startQuanting();
  await hub.addModel('acme/Qwen3-Reranker-tiny', { dir: modelDirOf('qwen3') });
  const [variant] = (await quant('acme/Qwen3-Reranker-tiny')).variants;
  expect(variant).toMatchObject({ sourceCheck: { status: 'passed' }, measurement: { metric: 'correlation' } });
});

test.each([
  ['Q2_K', 'fast'],
  ['IQ2_M', 'auto'],
])('a multi-token prediction layer keeps four bits in %s, and the estimate knows it', async (type, profile) => {
  const { quant } = await startQuanting({ MEASURE_TOKENS: '0' });
  const dir = await edited(modelDirOf('qwen35-text'), ({ config, tensors }) => {
    const layer = `.layers.${config.layer_types.indexOf('full_attention')}.`;
    for (const [name, tensor] of Object.entries(tensors))
      if (name.includes(layer)) tensors[`mtp.layers.0.${name.split(layer)[1]}`] = tensor;
    const width = config.hidden_size;
    for (const name of ['norm', 'pre_fc_norm_embedding', 'pre_fc_norm_hidden'])
      tensors[`mtp.${name}.weight`] = { dtype: 'BF16', shape: [width] };
    tensors['mtp.fc.weight'] = { ...tensors['mtp.layers.0.mlp.down_proj.weight'], shape: [width, 2 * width] };
  });
  const { variants, error } = await quant(dir, '--bpw', type, '--profile', profile);
  expect(error).toBeUndefined();
  const { metadata, tensorInfos } = await gguf(variants[0].path, { allowLocalFile: true });
  const bitsIn = (layer) =>
    tensorInfos
      .filter((it) => it.name.startsWith(`blk.${layer}.`) && it.n_dims > 1)
      .map((it) => bitsPerWeightOf(typeWithId(it.dtype)));
  expect(Math.min(...bitsIn(metadata['qwen35.block_count'] - 1))).toBeGreaterThanOrEqual(4);
  if (profile === 'fast') expect(Math.min(...bitsIn(0))).toBeLessThan(4);
  expect(variants[0].bytes).toBeLessThan(variants[0].estimatedBytes + 512);
});
