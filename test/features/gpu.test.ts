import { mkdir, readFile, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { startWorld } from '../helpers/world.js';

const placeOf = ({ env, args }) => [env.CUDA_VISIBLE_DEVICES, args[args.indexOf('-d') + 1]];
const byName = ({ checks }) => Object.fromEntries(checks.map((check) => [check.name, check]));

test('one job gets every GPU of GPU_DEVICES, and hq reaches the converter and the manifest', async () => {
  const { sandbox, exllama, quant, manifest } = await startWorld({ gpus: 3, env: { GPU_DEVICES: '2,0' } });
  await sandbox.startBot();
  await quant({ bpw: '4', hq: true });
  await sandbox.result(1);

  const runs = await exllama.runs();
  expect(runs.map(placeOf)).toEqual([['2,0', '0,1']]);
  expect(runs[0].args).toContain('-hq');
  expect(manifest('Sample-exl3-4.00bpw').variants[0].recipe.hq).toBe(true);
});

test('concurrent jobs each get a GPU of their own', async () => {
  const env = { GPU_DEVICES: '1,2', CONCURRENT_JOBS: '2' };
  const { sandbox, exllama, quant, manifest } = await startWorld({ gpus: 3, env });
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  await sandbox.startBot();
  await quant({ bpw: '3' });
  await quant({ bpw: '5' });
  const held = async () => (await exllama.runs()).filter((run) => run.holding);
  await vi.waitUntil(async () => (await held()).length === 2, { timeout: 45_000 });

  const runs = await held();
  expect(runs.map(placeOf).sort()).toEqual([
    ['1', '0'],
    ['2', '0'],
  ]);
  expect(runs.flatMap((run) => run.args)).not.toContain('-hq');
  await exllama.release();
  await Promise.all([sandbox.result(1), sandbox.result(2)]);
  expect(manifest('Sample-exl3-5.00bpw').variants[0].recipe.hq).toBe(false);
});

test('doctor --smoke makes the sample model and leaves nothing behind, and names the step that fails', async () => {
  const { cli, dir, exllama, hub } = await startWorld({ gpus: 2, env: { GPU_DEVICES: '1' } });
  const TMPDIR = join(dir, 'tmp');
  await mkdir(TMPDIR);
  const sound = await cli(['doctor', '--smoke', '--json'], { TMPDIR });
  for (const name of ['Python', 'torch', 'Driver', 'CUDA', 'Extension', 'Converter', 'GPU_DEVICES', 'Smoke test'])
    expect(byName(sound.json)[name]).toMatchObject({ status: 'ok' });
  expect(sound.code).toBe(0);
  expect((await exllama.runs()).map(placeOf)).toEqual([['1', '0']]);

  await exllama.behave({ faults: [{ kind: 'wrong-bits' }] });
  const wrong = await cli(['doctor', '--smoke', '--json'], { TMPDIR });
  expect(wrong.json.error.message).toBe('1 problem to fix: Smoke test.');
  expect(wrong.code).toBe(1);
  expect(byName(wrong.json)['Smoke test'].detail).toContain('the step "verify"');

  for (const [kind, step] of [
    ['measure-crash', 'measure'],
    ['reply-crash', 'reply'],
  ]) {
    await exllama.behave({ faults: [{ kind }] });
    const { json } = await cli(['doctor', '--smoke', '--json'], { TMPDIR });
    expect(byName(json)['Smoke test']).toMatchObject({
      status: 'fail',
      detail: expect.stringContaining(`the step "${step}"`),
    });
    const report = await readFile(json.report, 'utf8');
    expect(report).toMatch(/Stand-in GPU.*exl3 quantize, .*: ok.* {4}.*illegal memory access/s);
    for (const secret of [hub.env.HF_TOKEN, hub.user, 'BOT_TOKEN']) expect(report).not.toContain(secret);
  }
  expect(await readdir(TMPDIR)).toEqual([]);
  expect(hub.repoIds()).toEqual(['acme/Sample']);
});
