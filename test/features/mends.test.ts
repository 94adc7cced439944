import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { editedSample } from '../helpers/sample.js';
import { startWorld } from '../helpers/world.js';

/** The sample model as `AutoModel` saves it, with a value head beside it. */
const bareDecoder = () =>
  editedSample((model) => {
    model.config.architectures = ['LlamaModel'];
    const renamed = Object.entries(model.tensors).map(([name, tensor]) => [name.replace('model.', ''), tensor]);
    model.tensors = { ...Object.fromEntries(renamed), 'v_head.summary.weight': { dtype: 'BF16', shape: [1, 256] } };
  });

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
