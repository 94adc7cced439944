import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, startWorld } from '../helpers/world.js';

test("self-calibration runs once for a job's variants, and the first of them pays for it", async () => {
  const { sandbox, exllama, hub, member, quant, balances, manifest } = await startWorld();
  await sandbox.startBot();
  expect(await quant({ bpw: '4', calibration: 'self', hq: true })).toContain('Leave out hq and optimize');
  expect(await quant({ bpw: '3, 5', calibration: 'self' })).toContain('It costs 40 EXP');
  expect(textOf(await sandbox.result(1))).toContain('is done');

  const runs = await exllama.runs();
  expect(runs.map(({ script }) => script)).toEqual([
    'trace',
    'sensitivity',
    'allocate',
    'convert',
    'allocate',
    'convert',
  ]);
  expect(runs.at(-1).args.join(' ')).toMatch(/-cr 250 -cc 2048 .*-rcp \S+recipe\.yaml -cd \S+trace\.safetensors/);
  expect(manifest('Sample-exl3-5.00bpw').variants[0].recipe).toMatchObject({ calibration: 'self', headBits: 8 });
  expect(hub.repo(`${hub.user}/Sample-exl3-3.00bpw`).read('README.md').toString()).toContain('`calibration self`');
  expect(await balances()).toEqual({ [member.id]: 60 });
});

test('a package that only self-calibration needs fails that variant, and does not pause the queue', async () => {
  const { cli, exllama } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'trace-rejected' }] });
  const { json } = await cli(['quant', MODEL, '--calibration', 'self', '--json']);
  expect(JSON.stringify(json)).toMatch(/engine_rejected.*needs the Python package transformers/);
});

test('half head bits and embedding bits reach the files, their estimate and a repo of their own', async () => {
  const { cli, manifest } = await startWorld();
  await cli(['quant', MODEL, '--upload']);
  const { json } = await cli(['quant', MODEL, '--upload', '--head-bits', '3.5', '--embed-bits', '6', '--json']);
  const [{ repo, estimatedBytes }] = json.variants;
  expect(repo).toMatch(/\/Sample-exl3-4\.00bpw-h3\.5-embedBits6$/);
  const [{ recipe, bytes }] = manifest(repo.split('/')[1]).variants;
  expect(recipe).toMatchObject({ headBits: 3.5, embedBits: 6 });
  expect(estimatedBytes / bytes).toBeCloseTo(1, 1);
});
