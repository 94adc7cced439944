import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { QUERY, adapterFiles, lora } from '../helpers/adapters.js';
import { writeFiles } from '../helpers/models.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

const on = (base, tensors) => adapterFiles({ base_model_name_or_path: base }, tensors);
const licensed = (license) => ({ 'README.md': `---\nlicense: ${license}\n---\n`, LICENSE: license });

test('/quant merges an adapter into its base, and the card and the manifest name both', async () => {
  const { sandbox, discord, hub, member, quant, manifest } = await startWorld();
  const base = await hub.addModel('acme/Base', { dir: SAMPLE, files: licensed('apache-2.0') });
  const own = await hub.addModel('ann/Tuned', { files: { ...on('/home/ann/base'), ...licensed('mit') } });
  await sandbox.startBot();
  expect(await quant({ url: 'ann/Tuned' })).toMatch(/path on its trainer's machine.*base:owner\/name.*No EXP/);

  const { reply } = await discord.command(member, 'estimate', { url: 'ann/Tuned', base: 'acme/Base', bpw: '4' });
  await discord.click(member, reply, 'queue:exl3:4.00bpw');
  expect(textOf(await sandbox.result(1))).toContain('is done');
  const name = 'Tuned-exl3-4.00bpw';
  expect(manifest(name).source).toMatchObject({
    id: 'ann/Tuned',
    revision: own,
    base: { id: 'acme/Base', revision: base },
  });
  const repo = hub.repo(`${hub.user}/${name}`);
  expect(repo.files().filter((path) => /LICENSE|adapter/.test(path))).toEqual(['LICENSE', 'LICENSE-base']);
  const card = repo.read('README.md').toString();
  expect(card).toMatch(/^license:\n +- apache-2.0\n +- mit$/m);
  expect(card).toMatch(new RegExp(`- Source: .*${own}.*\n- Base: .*${base}`));

  // The same adapter on other weights is another model.
  const config = JSON.parse(await readFile(join(SAMPLE, 'config.json'), 'utf8'));
  const files = { 'config.json': JSON.stringify({ ...config, rope_theta: 5e5 }) };
  await hub.addModel('acme/Gated', { dir: SAMPLE, files, gated: true, granted: true });
  expect(await quant({ url: 'ann/Tuned', base: 'acme/Gated', bpw: '4' })).toContain("waits for an admin's approval");
  expect(await quant({ url: 'ann/Tuned', base: 'acme/Base', bpw: '4' })).toContain('already');
});

test("a base's privacy and blocks apply, and a misfit is refused before any download", async () => {
  const { sandbox, hub, admin, say, quant, balances } = await startWorld();
  await hub.addModel('acme/Secret', { dir: SAMPLE, private: true });
  await hub.addModel('ann/Tuned', { files: on(MODEL) });
  await hub.addModel('ann/Wide', { files: on(MODEL, lora(QUERY, [512, 512])) });
  await sandbox.startBot({ HUB_COMMANDS_PER_MINUTE: '0' });
  expect(await quant({ url: 'ann/Wide' })).toContain('does not fit its base');
  expect(await quant({ url: 'ann/Tuned', base: 'acme/Secret' })).toContain('private');
  expect(await quant({ url: 'ann/Tuned', base: 'ann/Wide' })).toContain('cannot be the base of another');
  expect(await quant({ base: MODEL })).toContain('not a LoRA adapter');
  await say(admin, 'block', { model: MODEL });
  expect(await quant({ url: 'ann/Tuned' })).toContain('blocked');
  expect(Object.values(await balances()).filter((it) => it !== 100)).toEqual([]);
});

test('an adapter of a 4-bit base becomes a real GGUF of the original, from a folder', async () => {
  const { dir, hub, cli } = await startWorld({ gpus: 0 });
  const config = JSON.stringify({ quantization_config: { load_in_4bit: true } });
  await hub.addModel(`${MODEL}-bnb-4bit`, { dir: SAMPLE, files: { 'config.json': config } });
  const folder = await writeFiles(join(dir, 'Tuned'), on(`${MODEL}-bnb-4bit`));
  const { json } = await cli(['quant', folder, '--bpw', 'Q8_0', '--json']);
  expect(json).toMatchObject({ ok: true, model: 'Tuned', base: { model: MODEL }, mends: [{ code: 'adapter_merged' }] });
  expect(json.warnings).toEqual([expect.stringContaining(`its 16-bit original, ${MODEL}`)]);
  const plain = (await cli(['quant', MODEL, '--bpw', 'Q8_0', '--json'])).json;
  expect(json.parameters).toBe(plain.parameters);
  expect(json.variants[0].perplexity).not.toBe(plain.variants[0].perplexity);
});
