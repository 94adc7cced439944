import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { builtInText } from '../../src/hub/download/evaluation-text.js';
import { packagePath } from '../../src/support/package.js';
import { adapterFiles } from '../helpers/adapters.js';
import { changed } from '../helpers/changes.js';
import { startFleet } from '../helpers/fleet.js';
import { writeFiles } from '../helpers/models.js';
import { scratchDir } from '../helpers/scratch.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';
import { referenceDir } from './environment.js';
import { loadFamilies } from './families.js';
import { askPython, expectTable, pairsOf, quantFamilies, setUp } from './tools.js';
import { startWarmPython } from './warm-python.js';

let settings;
let warm;
beforeAll(async () => {
  settings = await setUp('vllm');
  const python = await startWarmPython(settings.LLM_COMPRESSOR_PYTHON, ['llmcompressor.modifiers.gptq']);
  warm = { LLM_COMPRESSOR_PYTHON: python.command };
  return python.stop;
});
const ask = (...args) => askPython(warm.LLM_COMPRESSOR_PYTHON, 'vllm_quants.py', ...args);

function shortCalibration() {
  const path = join(scratchDir(), 'calibration.txt');
  writeFileSync(path, readFileSync(packagePath('assets/calibration/prose.txt'), 'utf8').slice(0, 6000));
  return { CALIBRATION_TEXT_FILE: path };
}

test('a real model goes from /quant to the Hub, and transformers finds the KL that we published', async () => {
  const source = join(await referenceDir('smollm2'), 'model');
  const env = { ...settings, ...shortCalibration(), MEASURE_TOKENS: '512' };
  const { dir, sandbox, hub, quant, manifest } = await startWorld({ gpus: 0, env });
  await hub.addModel('acme/Smol', { dir: source });
  await sandbox.startBot();
  expect(await quant({ url: 'acme/Smol', bpw: 'gptq' })).toContain('W4A16');
  await sandbox.result(1, 1_500_000);

  const repo = hub.repo('quantsmith/Smol-vllm-W4A16');
  const [{ files, measurement }] = manifest('Smol-vllm-W4A16').variants;
  const copy = await writeFiles(
    join(dir, 'copy'),
    Object.fromEntries(files.map(({ path }) => [path, repo.read(path)])),
  );
  const kl = await ask('kl', source, copy, (await builtInText()).path, '512');
  console.info('KL', measurement.kl, 'and in transformers', kl);
  expect(Math.abs(measurement.kl / kl - 1)).toBeLessThan(0.03);
  expect(kl).toBeLessThan(0.3);
  expect(repo.read('README.md').toString()).toMatch(/W4A16 runs on NVIDIA.*vllm serve/s);
});

test('every type is made, measured on its replies, compared and prompted', async () => {
  const { dir, cli } = await startWorld({ gpus: 0, env: { ...warm, ...shortCalibration(), MEASURE_REPLIES: 'true' } });
  const { json, stderr } = await cli([
    'quant',
    SAMPLE,
    '--format',
    'vllm',
    '--bpw',
    'all',
    '--prompt',
    'What is a quant?',
    '--out',
    join(dir, 'out'),
    '--json',
  ]);
  expect(json.ok, stderr).toBe(true);
  const made = Object.fromEntries(json.variants.map((it) => [it.label, it]));
  expect(json.variants.toSorted((a, b) => a.kl - b.kl).map(({ label }) => label)).toEqual([
    'W8A16',
    'FP8',
    'W4A16',
    'NVFP4',
  ]);
  for (const { bytes, estimatedBytes, measurement, reply } of json.variants) {
    expect(Math.abs(estimatedBytes / bytes - 1)).toBeLessThan(0.02);
    expect(measurement.replies.prompts).toBe(20);
    expect(reply).toMatch(/^\w/);
  }
  expect(made.W8A16.measurement.replies.sameShare).toBeGreaterThan(0.7);

  const compared = await cli(['compare', SAMPLE, made.FP8.path, '--json']);
  expect(compared.json.quants[0].kl).toBeCloseTo(made.FP8.kl, 5);
});

test("a worker makes an adapter's FP8 quant, which can be tried and refreshed", async () => {
  const { sandbox, discord, hub, member, quant, say, shown, done, manifest } = await startFleet(1, {
    bot: { HUB_COMMANDS_PER_MINUTE: '0' },
    worker: { ...warm, MEASURE_TOKENS: '512' },
  });
  await hub.addModel('ann/Tuned', { files: adapterFiles({ base_model_name_or_path: MODEL }) });
  expect(await quant({ url: 'ann/Tuned', bpw: 'fp8' })).toContain('is queued');
  await done(1);
  const { source, variants } = manifest('Tuned-vllm-FP8');
  expect(source.base.id).toBe(MODEL);
  expect(variants[0].measurement.kl).toBeLessThan(0.01);

  await discord.fillIn(member, await sandbox.result(1), 'Try it', 'What is a quant?');
  await shown(/Turn 1/);

  await hub.addModel(MODEL, { files: changed('generation_config.json', { temperature: 0.25 }) });
  expect(await say(member, 'refresh', { url: 'ann/Tuned' })).toContain('Job 2 refreshes');
  await done(2);
  const read = (path) => JSON.parse(hub.repo('quantsmith/Tuned-vllm-FP8').read(path).toString());
  expect(read('generation_config.json').temperature).toBe(0.25);
  expect(read('config.json').quantization_config.quant_method).toBe('compressed-tensors');
});

test("a mixture's experts are calibrated with one scheme, and its router stays whole", async () => {
  const { dir, cli } = await startWorld({ gpus: 0, env: { ...warm, ...shortCalibration() } });
  const { modelDir } = (await loadFamilies()).find(({ title }) => title === 'Qwen 3.5 MoE');
  const { json, stderr } = await cli([
    'quant',
    modelDir,
    '--bpw',
    'W4A16',
    '--release',
    '--out',
    join(dir, 'out'),
    '--json',
  ]);
  expect(json.ok, stderr).toBe(true);
  expect(json.variants[0].kl).toBeGreaterThan(0);
  const { ignore } = JSON.parse(readFileSync(join(json.variants[0].path, 'config.json'), 'utf8')).quantization_config;
  expect(ignore.join()).toMatch(/visual.*shared_expert_gate/s);
  expect(ignore.join()).not.toContain('.experts.');
});

test('the table of families says what transformers loads and runs as it does the source', async () => {
  const made = await quantFamilies(['--bpw', 'W8A16'], warm);
  expectTable('vLLM', made, await ask('errors', ...pairsOf(made)));
});
