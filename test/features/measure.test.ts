import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, startWorld } from '../helpers/world.js';

test('GGUF variants are really measured, and the thread gets the table, chart, links and replies', async () => {
  const { sandbox, discord, hub, quant, manifest } = await startWorld({ gpus: 0, env: { MEASURE_REPLIES: 'true' } });
  await sandbox.startBot();
  await quant({ bpw: '8 2', format: 'gguf', profile: 'fast', prompt: 'What is the capital of France?' });
  const result = await sandbox.result(1);

  const [low, high] = manifest('Sample-GGUF').variants;
  expect(high).toMatchObject({
    chat: 'chat',
    measurement: { status: 'measured', text: { name: expect.stringContaining('built-in') } },
  });
  expect(low.measurement.kl).toBeGreaterThan(20 * high.measurement.kl);
  expect(low.measurement.sourcePerplexity).toBe(high.measurement.sourcePerplexity);
  expect(JSON.stringify(manifest('Sample-GGUF'))).not.toContain('France');

  const tables = [...textOf(result).matchAll(/```\n(.*?)\n```/gs)].map(([, it]) => it.split('\n'));
  expect(tables.map(([heading]) => heading.includes('Loop'))).toEqual([false, true]);
  for (const table of tables) {
    expect(table.map((row) => row.split(' ')[0])).toEqual(['Quant', 'source', 'Q8_0', 'Q2_K']);
    expect(Math.max(...table.map((row) => row.length))).toBeLessThanOrEqual(32);
  }
  expect(textOf(result)).toContain(`On ${high.measurement.tokens} tokens of`);
  expect(result.attachments.map(({ name, data }) => [name, data.toString('latin1', 1, 4)])).toEqual([
    ['quality.png', 'PNG'],
  ]);
  expect(result.components[0].components.map(({ url }) => url)).toContain(
    `${hub.url}/quantsmith/Sample-GGUF/blob/main/Sample-Q2_K.gguf`,
  );
  const replies = discord.messages().find(({ embeds }) => embeds[0]?.title === 'Replies').embeds[0].fields;
  expect(replies).toMatchObject([
    { name: 'Q8_0', value: 'The capital of France is Paris.', inline: true },
    { name: 'Q2_K' },
  ]);
});

test('a ruined variant is withheld and refunded until an admin releases it, and an unmeasured one is published', async () => {
  const { sandbox, discord, hub, exllama, member, admin, quant, manifest, balances } = await startWorld();
  await exllama.behave({
    faults: [
      { kind: 'ruined', bits: 3 },
      { kind: 'non-finite', bits: 4 },
      { kind: 'measure-crash', bits: 5 },
    ],
  });
  await sandbox.startBot();
  await quant({ bpw: '3 4 5' });

  const result = await sandbox.result(1);
  expect(textOf(result)).toMatch(/3\.00bpw\*\* withheld · 10 EXP refunded\nIts KL divergence is .* at most 2\.00/);
  expect(textOf(result)).toMatch(/4\.00bpw\*\* withheld.*\nIts output is not finite/);
  expect(textOf(result)).toMatch(/5\.00bpw.*\nNot measured\. \w/);
  expect(hub.repoIds()).toEqual([MODEL, 'quantsmith/Sample-exl3-5.00bpw']);
  expect(manifest('Sample-exl3-5.00bpw').variants[0].measurement).toEqual({
    status: 'unmeasured',
    reason: expect.any(String),
  });

  expect(await discord.autocomplete(member, 'release', 'job', { job: '' })).toEqual([]);
  expect(await discord.autocomplete(admin, 'release', 'job', { job: '' })).toMatchObject([{ value: '1' }]);
  expect(textOf((await discord.click(member, result, 'Release (admins)')).reply)).toContain("Only this bot's admins");
  await discord.click(admin, result, 'Release (admins)');
  expect((await sandbox.result(2)).content).toContain('is done');
  expect(hub.repo('quantsmith/Sample-exl3-3.00bpw').read('README.md').toString()).toContain('It looks ruined');
  expect(await exllama.runs()).toHaveLength(3);
  expect(await balances()).toEqual({ [member.id]: 90 });
});
