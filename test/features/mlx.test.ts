import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/message.js';
import { formatKl } from '../../src/support/format.js';
import { changed } from '../helpers/changes.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

test('a member with a Mac gets a measured MLX quant, which can be tried, compared and refreshed', async () => {
  const { sandbox, discord, hub, member, quant, say, shown, manifest } = await startWorld({
    gpus: 0,
    env: { HUB_COMMANDS_PER_MINUTE: '0' },
  });
  await sandbox.startBot();
  expect(await quant({ mac: 16, bpw: '4' })).toContain('MLX');
  const result = await sandbox.result(1);
  const repo = hub.repo('quantsmith/Sample-mlx-4.00bpw');
  const [{ measurement, layout }] = manifest('Sample-mlx-4.00bpw').variants;
  expect(measurement.kl).toBeLessThan(0.01);
  expect(new Set(Object.values(layout.tensors)).size).toBeGreaterThan(1);
  expect(repo.read('README.md').toString()).toMatch(/mlx_lm\.server.*LM Studio/s);

  await discord.fillIn(member, result, 'Try it', 'What is a quant?');
  await shown(/Turn 1/);

  const files = repo.files().filter((it) => !/manifest|README|\.png|^\./.test(it));
  await hub.addModel('them/Sample-4bit', { files: Object.fromEntries(files.map((it) => [it, repo.read(it)])) });
  await say(member, 'compare', { url: MODEL, quants: 'them/Sample-4bit' });
  expect(textOf(await sandbox.result(2))).toContain(formatKl(measurement.kl));

  await hub.addModel(MODEL, { files: changed('generation_config.json', { temperature: 0.25 }) });
  await say(member, 'refresh', { url: MODEL });
  await sandbox.result(3);
  expect(JSON.parse(repo.read('generation_config.json').toString()).temperature).toBe(0.25);
});

test('a bitrate is a budget, and calibration buys a closer quant within it', async () => {
  const { dir, cli } = await startWorld({ gpus: 0 });
  const made = async (profile) =>
    (await cli(['quant', SAMPLE, '--bpw', 'mlx3', '--profile', profile, '--out', join(dir, profile), '--json'])).json
      .variants[0];
  const [fast, auto] = [await made('fast'), await made('auto')];
  const weightBytes = async ({ path }) => {
    const file = join(path, 'model.safetensors');
    return statSync(file).size - Number(readFileSync(file).readBigUInt64LE());
  };
  expect(await weightBytes(auto)).toBeLessThanOrEqual(await weightBytes(fast));
  expect(auto.kl).toBeLessThan(0.8 * fast.kl);
});

test("without llm-compressor, vLLM's types are planned, and an order says how to get them", async () => {
  const { sandbox, admin, quant, cli } = await startWorld({ gpus: 0 });
  expect((await cli(['plan', MODEL, '--bpw', 'fp8', '--json'])).json.variants).toMatchObject([
    { repo: 'quantsmith/Sample-vllm-FP8' },
  ]);
  await sandbox.startBot();
  expect(await quant({ bpw: 'fp8' }, admin)).toContain('setup vllm');
});
