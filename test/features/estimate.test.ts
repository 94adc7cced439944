import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

test('/estimate lists what others made, its button queues after a restart, and times are learned', async () => {
  const { sandbox, discord, hub, member, say, cli, manifest, revision } = await startWorld();
  const card = `---\nbase_model: ${MODEL}\nbase_model_relation: quantized\n---\n`;
  for (const id of ['them/Sample-exl3', 'them/Sample-GGUF']) await hub.addModel(id, { files: { 'README.md': card } });
  const bot = await sandbox.startBot();

  const { reply } = await discord.command(member, 'estimate', { url: MODEL.toUpperCase(), bpw: '4', vram: 8 });
  expect(textOf(reply)).toMatch(/\*\*8\.00bpw\*\* is the highest bitrate that fits in 8 GiB/);
  expect(textOf(reply)).toMatch(
    /^\*\*4\.00bpw\*\* · [\d.]+ MB · 0\.8 GiB VRAM · KL about [\d.]+ \(expected\) · 10 EXP$/m,
  );
  expect(textOf(reply).match(/\[them\/.*?\]/g)).toEqual(['[them/Sample-exl3]']);

  await bot.stop();
  await hub.addModel(MODEL, { files: { 'notes.txt': 'a later commit' } });
  await sandbox.startBot();
  expect(textOf((await discord.click(member, reply, 'Queue 8.00bpw (10 EXP)')).reply)).toContain('Job 1 is queued');
  await sandbox.result(1);
  expect(manifest('Sample-exl3-8.00bpw').source.revision).toBe(revision);

  const later = await say(member, 'estimate', { url: `${MODEL}@${revision}` });
  expect(later).toMatch(/3\.00bpw.* · about \d+ s · 10 EXP/);
  expect(later).toMatch(/8\.00bpw.*KL [\d.]+ \(measured\).*\[published\]/);
  expect((await cli(['plan', MODEL, '--json'])).json.variants[0].estimatedMs).toBeGreaterThan(0);
});

test('a second member joins a queued recipe free, and warnings reach the thread and the manifest', async () => {
  const { sandbox, discord, exllama, member, quant, shown, balances, manifest } = await startWorld();
  await exllama.behave({
    faults: [
      { kind: 'warnings', atModule: 1 },
      { kind: 'hold', atModule: 2 },
    ],
  });
  await sandbox.startBot();
  await quant({ bpw: '4' });
  const second = discord.addMember('second');
  expect(await quant({ url: MODEL.toLowerCase(), bpw: '4.0bpw' }, second)).toContain(
    `already being made in job 1, <#${discord.threads()[0].id}>`,
  );
  await shown(/Warnings\n⚠️ 4\.00bpw: /);
  await exllama.release();

  const result = await sandbox.result(1);
  expect(result.pinged).toEqual([member.id, second.id]);
  const { warnings } = manifest('Sample-exl3-4.00bpw').variants[0];
  expect(warnings).not.toEqual([]);
  expect(textOf(result).match(/⚠️/g)).toHaveLength(warnings.length);
  expect(await balances()).toEqual({ [member.id]: 90, [second.id]: 100 });
});

test('a private source is for admins only, stays out of the queue view, and gets a private repo', async () => {
  const { sandbox, hub, member, admin, quant, say } = await startWorld();
  await hub.addModel('acme/Secret', { dir: SAMPLE, private: true });
  await sandbox.startBot();
  expect(await quant({ url: 'acme/Secret', bpw: '4' })).toMatch(/private/);
  expect(await say(member, 'estimate', { url: 'acme/Secret' })).not.toContain('bpw');

  await say(admin, 'pause');
  await quant({ url: 'acme/Secret', bpw: '4' }, admin);
  expect(await say(member, 'queue')).toMatch(/^(?!.*Secret).*a private model/s);
  await say(admin, 'resume');
  await sandbox.result(1);
  expect(hub.repo('quantsmith/Secret-exl3-4.00bpw').private).toBe(true);
});
