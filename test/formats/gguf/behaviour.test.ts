import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gguf } from '@huggingface/gguf';
import { expect, test } from 'vitest';
import { planConversion } from '../../../src/formats/gguf/convert/conversion.js';
import { readTokenizerFiles } from '../../../src/formats/gguf/tokenizer/files.js';
import { readFolderFacts } from '../../../src/model/facts.js';
import { mendSource } from '../../../src/model/mends/apply.js';
import { DIGIT, LLAMA3 } from '../../../src/model/tokenizer/split-patterns.js';
import { writeWorkingCopy } from '../../../src/model/working-copy.js';
import { packagePath } from '../../../src/support/package.js';
import { scratchDir } from '../../helpers/scratch.js';
import { newEngine, recipeOf, refusal, taskFor } from './fixtures.js';

const [QUESTION, ANSWER] = ['What is the capital of France?', 'The capital of France is Paris.'];
const NAMES = ['config', 'generation_config', 'tokenizer', 'tokenizer_config'];

/** The sample model, with its JSON files edited. One that is set to null is left out. */
function sampleWith(edit) {
  const dir = scratchDir();
  cpSync(packagePath('assets/sample-model'), dir, { recursive: true });
  const pathOf = (name) => join(dir, `${name}.json`);
  const files = Object.fromEntries(NAMES.map((name) => [name, JSON.parse(readFileSync(pathOf(name), 'utf8'))]));
  edit(files, (name, content) => writeFileSync(join(dir, name), content));
  for (const name of NAMES) {
    if (files[name] === null) rmSync(pathOf(name));
    else writeFileSync(pathOf(name), typeof files[name] === 'string' ? files[name] : JSON.stringify(files[name]));
  }
  return dir;
}

async function replyOf(sourceDir) {
  const [engine, dir] = [newEngine(), scratchDir()];
  const task = taskFor(dir, recipeOf('Q8_0', 8));
  await writeWorkingCopy(await mendSource(await readFolderFacts(sourceDir), []), { sourceDir, dir }, task);
  await engine.quantize(task);
  return engine.runtime.reply(task, QUESTION, 24);
}

async function planOf(dir) {
  const { snapshot, config, tensors } = await mendSource(await readFolderFacts(dir), []);
  const { header, warnings } = planConversion({
    name: '',
    config,
    tensors,
    tokenizer: await readTokenizerFiles(snapshot),
  });
  const path = join(scratchDir(), 'header.gguf');
  writeFileSync(path, header);
  const { metadata } = await gguf(path, { allowLocalFile: true });
  const matching = (pattern) => Object.fromEntries(Object.entries(metadata).filter(([key]) => pattern.test(key)));
  return { metadata, warnings, sampling: matching(/sampling/), stops: Object.values(matching(/\.(eo[tm]|fim)_/)) };
}

/** Token 2 ends the sample's turns. Here it gets a name that llama.cpp does not know, and no file calls it EOS. */
function renameEndOfTurn(files, name) {
  for (const key of ['tokenizer', 'tokenizer_config'])
    files[key] = JSON.parse(JSON.stringify(files[key]).replaceAll('<|im_end|>', name));
  files.tokenizer_config.eos_token = '<|endoftext|>';
  files.config.eos_token_id = files.generation_config.eos_token_id = 0;
}

test.each([
  ['generation_config.json', '<|over|>', (files) => (files.generation_config.eos_token_id = [0, 2])],
  ['config.json', '<|over|>', (files) => (files.config.eos_token_id = [0, 2])],
  ['the template', '<|end_of_turn|>', () => {}],
  ['a long list', '<|over|>', (files) => (files.generation_config.eos_token_id = [0, 3, 4, 5, 6, 2])],
])('an end of turn that only %s names stops the reply', async (_, name, edit) => {
  const dir = sampleWith((files) => {
    renameEndOfTurn(files, name);
    edit(files);
  });
  expect(await replyOf(dir)).toBe(ANSWER);
});

test('ordinary text that config.json calls EOS, and ids beyond the vocabulary, stop nothing', async () => {
  const dir = sampleWith((files) => {
    files.config.eos_token_id = 100;
    files.generation_config.eos_token_id = [-1, 1e6, 'x'];
  });
  expect((await planOf(dir)).stops).toEqual([]);
});

test("nor does ordinary text in a generation config that transformers copied from the class's defaults", async () => {
  const dir = sampleWith((files) => (files.generation_config = { _from_model_config: true, eos_token_id: 100 }));
  expect((await planOf(dir)).stops).toEqual([]);
});

test('stop tokens that a GGUF has no room for are named in a warning', async () => {
  const dir = sampleWith((files) => (files.generation_config.eos_token_id = [2, 11, 12, 13, 14, 15, 16, 17]));
  expect(await planOf(dir)).toMatchObject({
    stops: [11, 12, 13, 14, 15],
    warnings: [expect.stringContaining('16, 17.')],
  });
});

test('sampling defaults carry over, and unusable ones are left out', async () => {
  const defaults = { temperature: 0.6, top_p: 0.95, top_k: 20, repetition_penalty: 1, min_p: null, mirostat: 'no' };
  const { sampling } = await planOf(sampleWith((files) => Object.assign(files.generation_config, defaults)));
  expect(sampling).toEqual({
    'general.sampling.temp': Math.fround(0.6),
    'general.sampling.top_p': Math.fround(0.95),
    'general.sampling.top_k': 20,
    'general.sampling.penalty_repeat': 1,
  });
  expect((await planOf(sampleWith((files) => (files.generation_config = '{')))).sampling).toEqual({});
});

test('a split that removes what its pattern misses is taken only if that is nothing', async () => {
  const splitBy = (Regex, invert, use_regex = false) =>
    sampleWith(({ tokenizer }) => {
      const split = { type: 'Split', pattern: { Regex }, behavior: 'Removed', invert };
      const bytes = { type: 'ByteLevel', add_prefix_space: false, use_regex };
      tokenizer.pre_tokenizer = { type: 'Sequence', pretokenizers: [split, bytes] };
    });
  expect(await replyOf(splitBy(LLAMA3, true))).toBe(ANSWER);
  for (const dir of [splitBy(LLAMA3, false), splitBy(DIGIT, true, true)])
    await expect(planOf(dir)).rejects.toEqual(refusal('unsupported_tokenizer', 'Split'));
});

function asVocabAndMerges(tokenizerClass, extraMerge = '') {
  return sampleWith((files, put) => {
    const { model, added_tokens: added } = files.tokenizer;
    put('vocab.json', JSON.stringify(model.vocab));
    put('merges.txt', ['#version: 0.2', ...model.merges.map((it) => [it].flat().join(' ')), extraMerge].join('\r\n'));
    files.tokenizer_config.added_tokens_decoder = Object.fromEntries(added.map((it) => [it.id, it]));
    files.tokenizer_config.tokenizer_class = tokenizerClass;
    files.tokenizer = null;
  });
}

test('vocab.json and merges.txt serve as the tokenizer, if its class says how text is split', async () => {
  expect(await replyOf(asVocabAndMerges('GPT2Tokenizer'))).toBe(ANSWER);
  expect((await planOf(asVocabAndMerges('Qwen2Tokenizer'))).metadata['tokenizer.ggml.pre']).toBe('qwen2');
  await expect(planOf(asVocabAndMerges('OwnTokenizer'))).rejects.toEqual(refusal('no_tokenizer', 'OwnTokenizer'));
  await expect(planOf(asVocabAndMerges('GPT2Tokenizer', 'zz qq'))).rejects.toEqual(refusal('no_tokenizer', 'zz qq'));
});

test('tokenizer.model serves as the tokenizer, if it is a SentencePiece model', async () => {
  const field = (number, bytes) => [(number << 3) | 2, bytes.length, ...bytes];
  const bytes = Array.from({ length: 256 }, (_, it) => [`<0x${it.toString(16).toUpperCase().padStart(2, '0')}>`, 6]);
  const pieces = [['<unk>', 2], ['<s>', 3], ['</s>', 3], ...bytes, ['▁a', 1], ['▁', 1], ['a', 1]];
  const model = pieces.flatMap(([text, type]) => field(1, [...field(1, Buffer.from(text)), 3 << 3, type]));
  const holding = (content) =>
    sampleWith((files, put) => {
      put('tokenizer.model', content);
      Object.assign(files, { tokenizer: null, tokenizer_config: { bos_token: '<s>', eos_token: '</s>' } });
    });
  const { metadata } = await planOf(
    holding(Buffer.from([...model, ...field(2, [3 << 3, 2]), ...field(3, [4 << 3, 0])])),
  );
  expect(metadata).toMatchObject({ 'tokenizer.ggml.model': 'llama', 'tokenizer.ggml.add_bos_token': true });
  expect(metadata['tokenizer.ggml.tokens'].slice(0, pieces.length)).toEqual(pieces.map(([text]) => text));
  await expect(planOf(holding('IQ== 0\nIg== 1\n'))).rejects.toEqual(refusal('no_tokenizer', 'not a SentencePiece'));
});
