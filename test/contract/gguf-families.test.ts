import { existsSync, linkSync, readFileSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { readFolderFacts } from '../../src/model/facts.js';
import { safetensorsFile } from '../helpers/models.js';
import { scratchDir } from '../helpers/scratch.js';
import { startWorld } from '../helpers/world.js';
import { LLAMA_CPP_DIR, referenceDir } from './environment.js';
import { documentedFamilies, loadFamilies } from './families.js';
import { expectMemoryFigures } from './gguf-allocation.js';
import { encode, openModel } from './gguf-model.js';
import { startWarmPython } from './warm-python.js';

const families = await loadFamilies();
const layoutsDir = await referenceDir('gguf_layouts', ['families.py', 'family_tokenizers.py']);
const modelDirOf = (name) => families.find((it) => it.name === name).modelDir;
const readJson = (...parts) => JSON.parse(readFileSync(join(...parts), 'utf8'));
let python;

beforeAll(async () => {
  python = await startWarmPython();
  return python.stop;
});

const startMachine = (env) =>
  startWorld({ gpus: 0, env: { LLAMA_CPP_DIR, LLAMA_CPP_PYTHON: python.command, MEASURE_TOKENS: '0', ...env } });
const requestFor = (model, type = 'Q4_K_M') => [
  model,
  '--format',
  'gguf',
  '--profile',
  'fast',
  '--bpw',
  type,
  '--json',
];

/** Runs `quant`, and keeps the 16-bit GGUF that the job removes when it ends. */
async function quant(modelDir) {
  const { dir, cli } = await startMachine();
  const [jobs, converted] = [join(dir, 'workspace/local'), join(dir, 'converted.gguf')];
  const watcher = setInterval(() => {
    const paths = (existsSync(jobs) ? readdirSync(jobs) : []).flatMap((job) =>
      ['source.gguf', 'upstream.gguf'].map((name) => join(jobs, job, 'shared', name)),
    );
    const path = paths.find(existsSync);
    if (path && !existsSync(converted)) linkSync(path, converted);
  }, 20);
  const { json, stderr } = await cli(['quant', ...requestFor(modelDir), '--out', join(dir, 'out')]);
  clearInterval(watcher);
  expect(json.ok, stderr).toBe(true);
  const [{ path, estimatedBytes, sourceCheck }] = json.variants;
  console.info(modelDir, sourceCheck.detail);
  expect(sourceCheck.status).toBe('passed');
  // The rehearsal's header lacks only a few keys.
  expect(Math.abs(estimatedBytes - statSync(path).size)).toBeLessThan(512);
  return { json, converted, model: openModel(converted) };
}

/** The relative error of the logits at each of the first text's last positions, smallest first. */
function errorsOf(model, dir, { ids: [ids], positions }) {
  const wanted = new Float32Array(Uint8Array.from(readFileSync(join(dir, 'logits.f32'))).buffer);
  expect(wanted).toHaveLength(positions * model.vocabSize);
  const errors = [...model.predict(ids)].slice(-positions).map((logits, position) => {
    const row = wanted.subarray(position * model.vocabSize, (position + 1) * model.vocabSize);
    const error = row.reduce((total, it, at) => total + (it - logits[at]) ** 2, 0);
    return Math.sqrt(error / row.reduce((total, it) => total + it ** 2, 0));
  });
  return errors.sort((a, b) => a - b);
}

/** Prompts that share their start share a cache or a recurrent state, and must not disturb each other. */
function expectSameInBatch(model, ids) {
  const prompts = [ids.slice(0, 24), [...ids.slice(0, 20), ...ids.slice(2, 8)], ids.slice(5, 12)];
  const replies = model.completeAll(
    prompts.map((it) => ({ ids: it, maxTokens: 2 })),
    {},
  );
  for (const [at, prompt] of prompts.entries()) {
    const chosen = replies[at].ids;
    for (const [step, logits] of [...model.predict([...prompt, ...chosen.slice(0, -1)], prompt.length - 1)].entries())
      // Rounding differs with the size of a batch, which can turn a close choice.
      expect(logits.filter((it) => it > logits[chosen[step]]).length).toBeLessThan(5);
  }
}

async function expectAgreement(name, dir) {
  const expected = readJson(dir, 'expected.json');
  const { json, model, converted } = await quant(join(dir, 'model'));
  expect(json.warnings.join()).not.toContain('rough');
  expect(expected.texts.map((text) => encode(model, text))).toEqual(expected.ids);
  // llama.cpp rounds activations to BF16, which a delta net amplifies. It can also flip a close choice of experts.
  const median = errorsOf(model, dir, expected)[Math.floor(expected.positions / 2)];
  expect(median).toBeLessThan(/^qwen(35|3-next)/.test(name) ? 0.04 : 0.015);
  return { model, converted, ids: expected.ids[0] };
}

test.each(families)(
  '$name goes through quant, agrees with transformers, and takes the memory that we say',
  async (family) => {
    const { model, converted, ids } = await expectAgreement(family.name, family.dir);
    await expectMemoryFigures(family.modelDir, converted);
    expectSameInBatch(model, ids);
    const bare = await startMachine({ LLAMA_CPP_DIR: '' });
    const isBuiltIn = (await bare.cli(['plan', ...requestFor(family.modelDir)])).json.ok;
    expect(documentedFamilies('GGUF').get(family.title)).toBe(isBuiltIn ? 'built in' : 'yes');
  },
);

test.each(readdirSync(layoutsDir).filter((name) => name !== '.stamp'))('the layout %s agrees too', (name) =>
  expectAgreement(name, join(layoutsDir, name)),
);

test('the table in the docs lists these families and no others', () => {
  expect([...documentedFamilies('GGUF').keys()]).toEqual(families.map(({ title }) => title));
});

test("GPT-2 as the Hub has it matches transformers' perplexity", async () => {
  const dir = await referenceDir('gpt2', [], { HF_HUB_OFFLINE: '0' });
  const { text, ids, perplexity } = readJson(dir, 'expected.json');
  const { json, model } = await quant(join(dir, 'model'));
  expect(json.mends.map(({ code }) => code)).toContain('training_tensors');
  expect(encode(model, text)).toEqual(ids);
  const losses = [...model.predict(ids.slice(0, -1))].map((logits, at) =>
    Math.log(logits.reduce((total, it) => total + Math.exp(it - logits[ids[at + 1]]), 0)),
  );
  expect(Math.exp(losses.reduce((a, b) => a + b) / losses.length) / perplexity).toBeCloseTo(1, 2);
});

/** A family's model with some files replaced, or left out where the content is null. */
function variantOf(name, changes) {
  const dir = scratchDir();
  for (const file of readdirSync(modelDirOf(name)))
    if (!(file in changes)) symlinkSync(join(modelDirOf(name), file), join(dir, file));
  for (const [file, content] of Object.entries(changes))
    if (content) writeFileSync(join(dir, file), Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return dir;
}
const edited = (name, file, changes) =>
  variantOf(name, { [file]: { ...readJson(modelDirOf(name), file), ...changes } });

async function withTensors(name, change) {
  const { tensors } = await readFolderFacts(modelDirOf(name));
  const entries = change(tensors).map(({ name, dtype, shape }) => [name, { dtype, shape }]);
  return variantOf(name, { 'model.safetensors': safetensorsFile(Object.fromEntries(entries)) });
}

function unknownTokenizer() {
  const tokenizer = readJson(modelDirOf('olmo2'), 'tokenizer.json');
  tokenizer.model.merges.length = 100;
  tokenizer.pre_tokenizer = { type: 'ByteLevel', add_prefix_space: true, trim_offsets: true, use_regex: true };
  return variantOf('olmo2', { 'tokenizer.json': tokenizer });
}

test.each([
  ['unsupported_tokenizer', 'does not know how', unknownTokenizer],
  [
    'unsupported_weights',
    'blk.1.ffn_up',
    () => withTensors('olmo2', (all) => all.filter((it) => !/1.mlp.up/.test(it.name))),
  ],
  [
    'unsupported_weights',
    'stray.weight',
    () => withTensors('olmo2', (all) => [...all, { ...all[0], name: 'stray.weight' }]),
  ],
  ['unsupported_weights', 'wrong shape', () => edited('olmo2', 'config.json', { intermediate_size: 512 })],
])('the rehearsal refuses with %s, naming "%s", and remembers it', async (code, words, build) => {
  const { cli, dir } = await startMachine();
  const request = ['plan', ...requestFor(await build())];
  expect((await cli(request)).json.error).toMatchObject({ code, message: expect.stringContaining(words) });
  const kept = join(dir, 'workspace/kept');
  expect(readdirSync(kept, { recursive: true }).filter((it) => it.includes('rehearsal-'))).toHaveLength(1);
});

test('Phi 4 converts whichever class its tokenizer was saved as', async () => {
  const { cli } = await startMachine();
  const model = edited('phi4', 'tokenizer_config.json', { tokenizer_class: 'TokenizersBackend' });
  expect((await cli(['plan', ...requestFor(model)])).json).toMatchObject({ ok: true, warnings: [] });
});

test('weights are found whatever their file is called', async () => {
  const { cli } = await startMachine();
  const weights = readFileSync(join(modelDirOf('olmo2'), 'model.safetensors'));
  const model = variantOf('olmo2', { 'model.safetensors': null, 'merged.safetensors': weights });
  expect((await cli(['plan', ...requestFor(model)])).json).toMatchObject({ ok: true, warnings: [] });
});
