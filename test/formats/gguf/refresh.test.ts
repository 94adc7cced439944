import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { encodeHeader } from '../../../src/formats/gguf/convert/header.js';
import { sizeLabelIn, sizeLabelOf } from '../../../src/formats/gguf/convert/provenance.js';
import { readHeader } from '../../../src/formats/gguf/header-reader.js';
import { takeMetadata } from '../../../src/formats/gguf/refresh/metadata.js';
import { scratchDir } from '../../helpers/scratch.js';
import { newEngine, recipeOf, taskFor, tinyModel } from './fixtures.js';

test.each([0, 100, 9_000_000])(
  'tensors stay byte for byte when the template comes to %i characters',
  async (length) => {
    const [path, freshPath] = ['old', 'fresh'].map((name) => join(scratchDir(), name));
    const tensors = [{ name: 'a', type: 'F32', shape: [2_500_000] }];
    const data = Buffer.from(Uint32Array.from({ length: 2_500_000 }, (_, at) => at).buffer);
    const old = {
      'general.file_type': 7,
      'tokenizer.chat_template': 'o'.repeat(100),
      'tokenizer.ggml.eot_token_id': 3,
      'quantize.imatrix.file': 'm',
    };
    writeFileSync(path, Buffer.concat([encodeHeader(old, tensors), data]));
    const fresh = { 'tokenizer.chat_template': 'n'.repeat(length), 'general.license': 'mit' };
    writeFileSync(freshPath, encodeHeader({ 'general.file_type': 32, ...fresh }, []));

    await takeMetadata(path, freshPath);
    const expected = { 'general.file_type': 7, 'tokenizer.chat_template': '', 'quantize.imatrix.file': 'm', ...fresh };
    expect(readFileSync(path).equals(Buffer.concat([encodeHeader(expected, tensors), data]))).toBe(true);
  },
);

test('a refresh fetches only the first shard, and the shards are still one model', async () => {
  const [dir, engine] = [tinyModel(), newEngine({ fileLimitBytes: 170_000 })];
  const task = taskFor(dir, recipeOf('Q8_0'));
  await engine.quantize(task);
  const { files } = await engine.verify(task);
  writeFileSync(join(dir, 'chat_template.jinja'), 'Corrected');

  const [outDir, fetched] = [scratchDir(), []];
  const fetch = async (path) => fetched.push(path) && copyFileSync(join(task.outDir, path), join(outDir, path));
  const provenance = { repo: 'acme/tiny', license: ['other'], licenseName: 'acme-1', licenseLink: 'TERMS.md' };
  const { written } = await engine.refresh({ ...task, outDir, provenance, published: files, fetch });
  expect([files.length, fetched, written]).toEqual([3, [files[0]], [files[0]]]);

  copyFileSync(join(outDir, files[0]), join(task.outDir, files[0]));
  expect((await engine.verify(task)).files).toEqual(files);
  expect(Object.fromEntries((await readHeader(join(outDir, files[0]))).values)).toMatchObject({
    'tokenizer.chat_template': 'Corrected',
    'general.license.name': 'acme-1',
    'general.license.link': 'https://huggingface.co/acme/tiny/blob/main/TERMS.md',
    'general.base_model.0.repo_url': 'https://huggingface.co/acme/tiny',
  });
});

test.each([
  ['SmolLM2-1.7B-Instruct', 1.71e9, '1.7B'],
  ['Qwen3-30B-A3B', 30.5e9, '30B-A3B'],
  ['mixtral-8x7b', 46.7e9, '8x7B'],
  ['Qwen2.5-7B-Instruct-1M', 7.6e9, '7B'],
  ['phi-4', 14.66e9, '15B'],
  ['Sample', 1.7e6, '1.7M'],
])('the size label of %s is right', (name, parameters, label) => {
  expect(sizeLabelIn(name, parameters) ?? sizeLabelOf(parameters)).toBe(label);
});
