import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { MODEL, startWorld } from '../helpers/world.js';

test('a job comes through every passing fault of the Hub, and commits once', async () => {
  const { sandbox, hub, admin, member, quant, say, balances } = await startWorld();
  hub.settings.partBytes = 200_000;
  const bot = await sandbox.startBot({ LOG_LEVEL: 'debug' });
  await say(admin, 'pause');
  await quant({ bpw: '4' });

  const weights = /\/cdn\/.*model\.safetensors/;
  const faults = [
    { kind: 'status', status: 429, resetSeconds: 1, path: '/resolve/' },
    { kind: 'status', status: 503, path: '/preupload/', times: 2 },
    { kind: 'expired-redirect', path: 'model.safetensors' },
    { kind: 'cut', path: weights, afterBytes: 1_000_000 },
    { kind: 'wrong-bytes', path: weights },
    { kind: 'ignore-range', path: weights },
    { kind: 'failed-part', path: '/part/2' },
    { kind: 'cut', path: '/commit/' },
  ].map((plan) => hub.fault(plan));
  await say(admin, 'resume');

  expect((await sandbox.result(1)).content).toContain('is done');
  expect(faults.filter((fault) => fault.hits === 0).map((fault) => fault.plan)).toEqual([]);
  expect(hub.repo('quantsmith/Sample-exl3-4.00bpw').commits).toHaveLength(2);
  expect(await balances()).toEqual({ [member.id]: 90 });
  expect(bot.output).toContain('Repeating a Hub request');
  expect(bot.output).not.toMatch(/signature|hf_\w{10}/i);
});

test('a variant that cannot be published is refunded and kept, and /retry publishes it with no GPU work', async () => {
  const { sandbox, hub, exllama, admin, member, quant, say, balances, workFolders } = await startWorld();
  const outage = hub.fault({ kind: 'status', status: 502, path: '/commit/', times: Infinity });
  const bot = await sandbox.startBot({ HF_RETRY_MAX_ATTEMPTS: '2' });
  await quant({ bpw: '4' });
  expect(textOf(await sandbox.result(1))).toMatch(/10 EXP was refunded.*\/retry/s);
  expect(hub.repo('quantsmith/Sample-exl3-4.00bpw').files()).toEqual(['.gitattributes']);

  outage.release();
  await bot.stop();
  const again = await sandbox.startBot();
  expect(await say(admin, 'retry', { job: '1' })).toContain('Job 2 is queued');
  expect(await sandbox.result(2)).toMatchObject({ content: expect.stringContaining('is done'), pinged: [member.id] });
  expect(await say(admin, 'retry', { job: '2' })).toContain('published all');
  await again.stop();
  expect(await exllama.runs()).toHaveLength(1);
  expect(hub.repoIds()).toEqual([MODEL, 'quantsmith/Sample-exl3-4.00bpw']);
  expect(await balances()).toEqual({ [member.id]: 100 });
  expect(await workFolders()).toEqual([]);
});

test('a dead token, and then a full disk, each pause the queue and ping the admins once, and fail no job', async () => {
  const { sandbox, discord, hub, exllama, admin, member, quant, say, shown, balances } = await startWorld();
  await exllama.behave({
    faults: [
      { kind: 'hold', bits: 4 },
      { kind: 'disk-full', bits: 5, times: 1 },
    ],
  });
  await sandbox.startBot();
  for (const bpw of ['4', '5', '6']) await quant({ bpw });
  await exllama.held();
  hub.revokeToken();
  await exllama.release();

  await shown(new RegExp(`<@${admin.id}>.*paused.*HF_TOKEN`));
  hub.restoreToken();
  await say(admin, 'resume');
  await shown(new RegExp(`<@${admin.id}>.*paused.*disk`));
  await say(admin, 'resume');

  for (const job of [1, 2, 3]) expect((await sandbox.result(job)).content).toContain('is done');
  expect(discord.messages().filter(({ pinged }) => pinged.includes(admin.id))).toHaveLength(2);
  expect(await exllama.runs()).toHaveLength(4);
  expect(await balances()).toEqual({ [member.id]: 70 });
});

test('a converter that hangs is stopped at the stall limit and tried again, and a slow one at the time limit', async () => {
  const { sandbox, exllama, quant } = await startWorld();
  await exllama.behave({
    faults: [
      { kind: 'hang', bits: 4, times: 1 },
      { kind: 'hang', bits: 5 },
    ],
  });
  const bot = await sandbox.startBot({ STALL_TIMEOUT_MS: '2500' });
  await quant({ bpw: '4' });
  expect((await sandbox.result(1)).content).toContain('is done');
  expect(bot.output).toContain('without a sign of life');

  await bot.stop();
  await sandbox.startBot({ QUANTIZE_TIMEOUT_MS: '300' });
  await quant({ bpw: '5' });
  expect(textOf(await sandbox.result(2))).toMatch(/refunded.*time limit/s);
});
