import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { installExllamaV2 } from '../../scripts/sandbox/exllamav2/index.js';
import { MODEL, startWorld } from '../helpers/world.js';

test('EXL2 measures a commit once for all jobs, publishes the measurement, and withholds a perplexity of 30', async () => {
  const { dir, sandbox, hub, quant, shown } = await startWorld();
  const tool = await installExllamaV2(dir);
  await sandbox.startBot({ EXLLAMAV2_DIR: tool.dir });
  await quant({ format: 'exl2', bpw: '4 5' });
  expect((await sandbox.result(1)).content).toContain('is done');
  for (const name of ['Sample-exl2-4.00bpw', 'Sample-exl2-5.00bpw']) {
    const files = hub.repo(`${hub.user}/${name}`).files();
    expect(files).toEqual(expect.arrayContaining(['measurement.json', 'output.safetensors']));
    expect(files).not.toContain('perplexity.json');
  }

  await tool.behave({ perplexity: 30 });
  await quant({ format: 'exl2', bpw: '3' });
  await sandbox.result(2);
  await shown(/calibration perplexity is 30.*withheld/s);
  expect((await tool.stages()).filter((it) => it === 'Measuring')).toHaveLength(1);
});

test('an EXL2 variant is compared and answers, a ruined one is withheld, and a crashed comparison costs nothing', async () => {
  const { dir, sandbox, discord, hub, quant, manifest } = await startWorld();
  const tool = await installExllamaV2(dir);
  const faults = [
    { kind: 'ruined', bits: 3 },
    { kind: 'measure-crash', bits: 5 },
  ];
  await tool.behave({ faults });
  await sandbox.startBot({ EXLLAMAV2_DIR: tool.dir });
  await quant({ format: 'exl2', bpw: '3 4 5', prompt: 'Why?' });

  expect(textOf(await sandbox.result(1))).toMatch(/3\.00bpw\*\* withheld.*refunded\nIts KL divergence is 9\.00/);
  expect(hub.repoIds()).toEqual([MODEL, 'quantsmith/Sample-exl2-4.00bpw', 'quantsmith/Sample-exl2-5.00bpw']);
  const measurement = (bits) => manifest(`Sample-exl2-${bits}.00bpw`).variants[0].measurement;
  expect(measurement(4)).toMatchObject({ status: 'measured', kl: 0.02, sourcePerplexity: 7.5 });
  expect(measurement(5)).toEqual({ status: 'unmeasured', reason: expect.stringContaining('ExLlamaV2 failed') });
  const replies = discord.messages().find(({ embeds }) => embeds[0]?.title === 'Replies').embeds[0].fields;
  expect(replies.find(({ name }) => name === '4.00bpw').value).toContain('at 4.00 bpw was asked: Why?');
});
