import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { GGMLQuantizationType, gguf } from '@huggingface/gguf';
import { beforeAll, expect, test } from 'vitest';
import { convertedOf, factsOf, newEngine, recipeOf, taskFor } from '../formats/gguf/fixtures.js';
import { referenceDir } from './environment.js';
import { encode, openModel } from './gguf-model.js';

/** The cases of python/random_models.py. */
const WITH_UPSTREAM = ['llama3', 'llama-biased', 'mistral', 'qwen2', 'qwen3', 'spm-model'];
const ALL = [...WITH_UPSTREAM, 'spm-json', 'tekken', 'smaug', 'smollm'];

/** Keys that describe the repo, not the model. */
const DESCRIPTIVE = /^(kv_count|general\.(name|size_label|basename|finetune|sampling\..*))$/;
/** Keys that the converter may leave to llama.cpp's defaults. The comparison with transformers checks our values. */
const STATED = /\.(key_length|value_length|add_bos_token|add_eos_token|add_space_prefix|unknown_token_id)$/;

const engine = newEngine();
let references;

beforeAll(async () => {
  references = await referenceDir('random_models');
});

async function convert(name) {
  const task = taskFor(join(references, name, 'model'), recipeOf('Q8_0', 8));
  await engine.accept(await factsOf(task.sourceDir));
  await engine.quantize(task);
  await engine.verify(task);
  return convertedOf(task);
}

const digest = (data) => createHash('sha256').update(data).digest('hex');

async function contentsOf(path) {
  const { typedMetadata, tensorInfos, tensorDataOffset } = await gguf(path, {
    allowLocalFile: true,
    typedMetadata: true,
  });
  const file = readFileSync(path);
  const tensors = {};
  for (const { name, shape, dtype, offset } of tensorInfos) {
    const start = Number(tensorDataOffset + offset);
    const size = Number(shape.reduce((a, b) => a * b)) * (dtype === GGMLQuantizationType.F32 ? 4 : 2);
    const bytes = Uint8Array.from(file.subarray(start, start + size));
    // The one tensor that is computed, there in single precision and here in double.
    const data =
      name === 'rope_freqs.weight' ? [...new Float32Array(bytes.buffer)].map((it) => it.toPrecision(5)) : digest(bytes);
    tensors[name] = { shape, dtype, data };
  }
  const metadata = Object.entries(typedMetadata)
    .filter(([key]) => !DESCRIPTIVE.test(key))
    .map(([key, it]) => [key, it.value.length > 1000 ? { ...it, value: digest(JSON.stringify(it.value)) } : it]);
  return { tensors, metadata: Object.fromEntries(metadata) };
}

test.each(WITH_UPSTREAM)("%s has the tensors and metadata that llama.cpp's converter gives it", async (name) => {
  const ours = await contentsOf(await convert(name));
  const theirs = await contentsOf(join(references, name, 'upstream.gguf'));
  expect(ours.tensors).toEqual(theirs.tensors);
  const compared = Object.entries(ours.metadata).filter(([key]) => key in theirs.metadata || !STATED.test(key));
  expect(Object.fromEntries(compared)).toEqual(theirs.metadata);
});

test.each(ALL)('%s tokenizes and predicts in llama.cpp as its source does', async (name) => {
  const expected = JSON.parse(readFileSync(join(references, name, 'expected.json'), 'utf8'));
  const model = openModel(await convert(name));
  expect(expected.texts.map((text) => encode(model, text))).toEqual(expected.ids);

  const logits = [...model.predict(expected.ids[0])].at(-1);
  expect(logits).toHaveLength(expected.logits.length);
  const error = expected.logits.reduce((total, it, at) => total + (it - logits[at]) ** 2, 0);
  const size = expected.logits.reduce((total, it) => total + it ** 2, 0);
  expect(Math.sqrt(error / size)).toBeLessThan(0.03);
});
