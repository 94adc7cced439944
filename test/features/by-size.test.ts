import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, startWorld } from '../helpers/world.js';

test('a member asks by size, and gets a calibrated GGUF with its matrix and its layout', async () => {
  const { sandbox, hub, quant, manifest } = await startWorld();
  await sandbox.startBot();
  expect(await quant({ format: 'gguf', size: '1.1MB', bpw: '4' })).toContain('Leave out either');
  expect(await quant({ format: 'gguf', size: '100kB' })).toMatch(/fits in 100 kB, as the smallest takes/);
  expect(await quant({ format: 'gguf', size: '1.1MB' })).toContain('Job 1 is queued');
  expect(textOf(await sandbox.result(1))).toContain('is done');

  const [{ recipe, bytes, files, companions, layout }] = manifest('Sample-GGUF').variants;
  expect(recipe).toMatchObject({ label: expect.stringMatching(/^I?Q4_\w+-1\.1MB$/), calRows: 32 });
  expect(bytes).toBeLessThanOrEqual(1.1e6);
  expect(bytes).toBeGreaterThan(0.97 * 1.1e6);
  const repo = hub.repo(`${hub.user}/Sample-GGUF`);
  expect(repo.files()).toEqual(expect.arrayContaining([files[0].path, companions[0].path]));
  expect(companions[0].path).toMatch(/^Sample-imatrix-\w{8}\.gguf$/);
  expect(Object.keys(layout.tensors)).toHaveLength(16);
  expect(repo.read('README.md').toString()).toMatch(/## Layout.*ffn\\?_down/s);
});

test('plan chooses the bitrate of EXL3 for a size or a card, and quotes each GGUF profile', async () => {
  const { cli } = await startWorld();
  const planned = async (...flags) => (await cli(['plan', MODEL, ...flags, '--json'])).json;
  const [sized] = (await planned('--size', '1.4MB')).variants;
  expect(sized.estimatedBytes).toBeLessThanOrEqual(1.4e6);
  expect(sized.estimatedBytes).toBeGreaterThan(0.97 * 1.4e6);
  expect((await planned('--vram', '12')).variants).toMatchObject([{ label: '8.00bpw' }]);
  expect((await planned('--vram', '0.5')).error.code).toBe('size_too_small');

  const { variants, profiles } = await planned('--format', 'gguf', '--vram', '0.791', '--context', '256');
  expect(variants[0].vramBytes).toBeLessThanOrEqual(0.95 * 0.791 * 2 ** 30);
  const disk = Object.fromEntries(profiles.map(({ profile, diskBytes }) => [profile, diskBytes]));
  expect(disk.fast).toBeLessThan(disk.auto);
  expect(disk.auto).toBeLessThan(disk.quality);
  const time = Object.fromEntries(profiles.map(({ profile, estimatedMs }) => [profile, estimatedMs]));
  expect(time.fast).toBeGreaterThan(0);
  expect(time.auto).toBeGreaterThan(time.fast);
  expect(time.quality).toBeGreaterThan(time.auto);

  // The variants of a job share its calibration.
  const [first, second] = (await planned('--format', 'gguf', '--bpw', 'Q4_K_M,Q5_K_M')).variants;
  expect(second.estimatedMs).toBeLessThan(first.estimatedMs / 2);
});
