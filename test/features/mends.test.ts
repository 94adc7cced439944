import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { readFolderFacts } from '../../src/model/facts.js';
import { safetensorsFile, writeFiles } from '../helpers/models.js';
import { scratchDir } from '../helpers/scratch.js';
import { SAMPLE, startWorld } from '../helpers/world.js';

/** The sample model as `AutoModel` saves it, with a value head beside it. */
async function bareDecoder() {
  const { snapshot, config, tensors } = await readFolderFacts(SAMPLE);
  const files = await Promise.all(snapshot.files.map(async ({ path }) => [path, await readFile(join(SAMPLE, path))]));
  const renamed = tensors.map(async ({ name, dtype, shape, file, offset, sizeBytes }) => [
    name.replace('model.', ''),
    { dtype, shape, data: await snapshot.read(file, offset, sizeBytes) },
  ]);
  const head = { 'v_head.summary.weight': { dtype: 'BF16', shape: [1, config.hiddenSize] } };
  return writeFiles(scratchDir(), {
    ...Object.fromEntries(files),
    'config.json': JSON.stringify({ ...config.raw, architectures: ['LlamaModel'] }),
    'model.safetensors': safetensorsFile({ ...Object.fromEntries(await Promise.all(renamed)), ...head }),
  });
}

const CODES = ['architecture_name', 'tensor_names', 'training_tensors'].map((code) => ({
  code,
  message: expect.any(String),
}));

test('a mended model answers as the original does, and the plan, thread, manifest and card name the mends', async () => {
  const { sandbox, hub, discord, quant, cli, manifest } = await startWorld();
  await hub.addModel('acme/Bare', { dir: await bareDecoder() });
  const { mends } = (await cli(['plan', 'acme/Bare', '--json'])).json;
  expect(mends).toEqual(CODES);
  expect((await cli(['plan', 'acme/Sample', '--json'])).json.mends).toEqual([]);

  await sandbox.startBot();
  await quant({ url: 'acme/Bare', format: 'gguf', bpw: '8', prompt: 'What is the capital of France?' });
  expect(textOf(await sandbox.result(1))).toMatch(/is done.*Mends.*now names LlamaForCausalLM/s);
  expect(discord.messages().map(textOf).join()).toContain('The capital of France is Paris.');
  expect(manifest('Bare-GGUF').variants[0].mends).toEqual(mends);
  expect(hub.repo('quantsmith/Bare-GGUF').read('README.md').toString()).toMatch(
    /## Mends.*now names LlamaForCausalLM/s,
  );

  await quant({ url: 'acme/Bare', format: 'exl3', bpw: '4' });
  expect((await sandbox.result(2)).content).toContain('is done');
  const published = JSON.parse(hub.repo('quantsmith/Bare-exl3-4.00bpw').read('config.json'));
  expect(published.architectures).toEqual(['LlamaForCausalLM']);
});
