import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { SAMPLE, startWorld } from '../helpers/world.js';

test('each bitrate gets a branch and main the index, and no other source or stranger is written over', async () => {
  const { sandbox, hub, admin, quant } = await startWorld({ env: { HUB_LAYOUT: 'branches' } });
  for (const id of ['other/Sample', 'acme/Taken']) await hub.addModel(id, { dir: SAMPLE });
  await hub.addModel('quantsmith/Taken-exl3', { files: { 'README.md': 'Mine' } });
  await sandbox.startBot();
  await quant({ bpw: '4 5' });
  expect(textOf(await sandbox.result(1))).toContain(`${hub.url}/quantsmith/Sample-exl3/tree/5.00bpw`);

  const repo = hub.repo('quantsmith/Sample-exl3');
  expect(repo.files()).toEqual(['.gitattributes', 'README.md', 'quality.png', 'quantsmith-manifest.json']);
  expect(repo.read('README.md').toString()).toMatch(
    /tree\/4\.00bpw.*tree\/5\.00bpw.*Sample-exl3 \\\n {2}--revision \d\.00bpw/s,
  );
  for (const bits of [4, 5]) {
    expect(JSON.parse(repo.read('config.json', `${bits}.00bpw`).toString()).quantization_config.bits).toBe(bits);
    expect(repo.read('README.md', `${bits}.00bpw`).toString()).toContain(`--revision ${bits}.00bpw`);
    expect(repo.read('README.md', `${bits}.00bpw`).toString()).toContain(`tree/${9 - bits}.00bpw`);
  }
  expect(hub.collections).toHaveLength(1);
  expect(await quant({ bpw: '4' })).toMatch(/already published, so it is free.*tree\/4\.00bpw/);

  await quant({ bpw: '4', head_bits: 8 }, admin);
  await quant({ url: 'other/Sample', bpw: '6' });
  await quant({ url: 'acme/Taken', bpw: '6' });
  expect(textOf(await sandbox.result(2))).toContain('/Sample-exl3/tree/4.00bpw-h8');
  expect(textOf(await sandbox.result(3))).toContain('/other_Sample-exl3/tree/6.00bpw');
  expect(textOf(await sandbox.result(4))).toContain('/acme_Taken-exl3/tree/6.00bpw');
  expect(hub.repo('quantsmith/Taken-exl3').commits).toHaveLength(1);
});

test('a private source gets a private repo, and GGUF keeps its one repo', async () => {
  const { sandbox, hub, admin, quant } = await startWorld({ env: { HUB_LAYOUT: 'branches' } });
  await hub.addModel('acme/Secret', { dir: SAMPLE, private: true });
  await sandbox.startBot();
  await quant({ url: 'acme/Secret', bpw: '4' }, admin);
  await quant({ bpw: '8', format: 'gguf' });
  for (const job of [1, 2]) expect((await sandbox.result(job)).content).toContain('is done');
  expect(hub.repo('quantsmith/Secret-exl3').private).toBe(true);
  expect(hub.repo('quantsmith/Secret-exl3').read('README.md').toString()).toContain('tree/4.00bpw');
  expect(hub.repo('quantsmith/Sample-GGUF').files()).toContain('Sample-Q8_0.gguf');
});
