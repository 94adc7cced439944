import { expect, test, vi } from 'vitest';
import { tinyModelFiles } from '../helpers/models.js';
import { startWorld } from '../helpers/world.js';

test('an EXL3 quant is published with its mended config and the files that were written for it', async () => {
  const { hub, cli } = await startWorld();
  const image_processor = { image_processor_type: 'Qwen2VLImageProcessor', patch_size: 16 };
  const config = { architectures: ['Qwen3_5ForConditionalGeneration'], text_config: { mtp_num_hidden_layers: 1 } };
  const files = { ...tinyModelFiles({ config }), 'processor_config.json': JSON.stringify({ image_processor }) };
  await hub.addModel('acme/Tuned', { files });

  const { json } = await cli(['quant', 'acme/Tuned', '--format', 'exl3', '--bpw', '4', '--upload', '--json']);
  expect(json.mends.map(({ code }) => code)).toEqual(['missing_mtp', 'image_processor', 'family_tensor_names']);
  const published = (path) => JSON.parse(hub.repo('quantsmith/Tuned-exl3-4.00bpw').read(path));
  expect(published('config.json').text_config).toEqual({ mtp_num_hidden_layers: 0 });
  expect(published('preprocessor_config.json')).toEqual({
    image_processor_type: 'Qwen2VLImageProcessorFast',
    patch_size: 16,
  });
});

test('Discord is acknowledged while the rehearsal runs, and its refusal costs nothing', async () => {
  const { sandbox, discord, exllama, quant, balances, member } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'rehearsal-hold' }, { kind: 'rehearsal-rejected' }] });
  await sandbox.startBot();
  const answer = quant({ format: 'exl3', bpw: '4' });
  await vi.waitUntil(async () => (await exllama.rehearsals()).length > 0, { interval: 25, timeout: 40_000 });
  await discord.until(() => discord.requests.find(({ path }) => path.endsWith('/callback')));
  await exllama.release();
  expect(await answer).toMatch(/Unknown rope_type.*format:gguf would work.*No EXP was charged/s);
  expect((await balances())[member.id] ?? 100).toBe(100);
});
