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
  const { sandbox, discord, hub, exllama, admin, member, quant, say, balances, workFolders } = await startWorld();
  const outage = hub.fault({ kind: 'status', status: 422, path: '/commit/', times: Infinity });
  const bot = await sandbox.startBot({ HF_RETRY_MAX_ATTEMPTS: '2' });
  await quant({ bpw: '4' });
  expect(textOf(await sandbox.result(1))).toMatch(/^(?!.*\/retry).*10 EXP was refunded/s);
  expect((await discord.until(() => discord.directMessages(admin)[0])).content).toMatch(/Job 1.*\/retry/);
  await hub.until(() => hub.repoIds().length === 1 || undefined);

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

test('an outage holds the queue, the admins hear once, few requests are made, and work goes on by itself', async () => {
  const { sandbox, discord, hub, exllama, admin, member, quant, say, shown, balances } = await startWorld();
  // With overlap, the next variant may start before the first has met the outage.
  await sandbox.startBot({ HF_RETRY_MAX_ATTEMPTS: '2', OVERLAP_STAGES: 'false' });
  await say(admin, 'pause');
  for (const bpw of ['4', '5', '6']) await quant({ bpw });
  const outage = hub.fault({ kind: 'status', status: 503, path: '/commit/', times: Infinity });
  await say(admin, 'resume');
  await shown(/waits for Hugging Face until <t:\d+:f>.*4\.00bpw\*\* made, and waiting to be published/s);
  // One variant tries again, and only after each wait.
  await hub.until(() => outage.hits >= 6 || undefined);
  expect(await exllama.runs()).toHaveLength(1);
  outage.release();

  for (const job of [1, 2, 3]) expect((await sandbox.result(job)).content).toContain('is done');
  expect(discord.messages().filter(({ pinged }) => pinged.includes(admin.id))).toHaveLength(1);
  expect(await exllama.runs()).toHaveLength(3);
  expect(await balances()).toEqual({ [member.id]: 70 });
});

test('a wait that the Hub names outlasts a kill, and a cancel during it forfeits the finished quant and leaves no repo', async () => {
  const { sandbox, discord, hub, admin, member, quant, say, shown, balances } = await startWorld();
  const message = 'You have exceeded the rate limit for repository commits. You can retry this action in about 1 hour.';
  const limit = hub.fault({ kind: 'status', status: 429, message, path: '/commit/', times: Infinity });
  const bot = await sandbox.startBot({ OVERLAP_STAGES: 'false' });
  await quant({ bpw: '4 5' });
  const until = Number(/until <t:(\d+):f>/.exec(textOf(await shown(/waits for Hugging Face until/)))[1]);
  expect(Math.round((until - Date.now() / 1000) / 600)).toBe(6);
  await bot.stop('SIGKILL');

  await sandbox.startBot();
  expect(await say(member, 'queue')).toContain(`<t:${until}:f>`);
  const { reply } = await discord.command(member, 'cancel', { job: '1' });
  await discord.click(member, reply, 'Cancel and forfeit 10 EXP');
  await sandbox.result(1);
  expect(limit.hits).toBe(1);
  await say(admin, 'resume');
  await hub.until(() => hub.repoIds().length === 1 || undefined);
  expect(await balances()).toEqual({ [member.id]: 90 });
});

test('full storage that is sent as a 400 pauses the queue and leaves no empty repo', async () => {
  const { sandbox, hub, exllama, admin, quant, say, shown } = await startWorld();
  hub.fault({ kind: 'status', status: 400, message: 'Private repository storage limit reached', path: '/commit/' });
  await sandbox.startBot();
  await quant({ bpw: '4' });
  await shown(new RegExp(`<@${admin.id}>.*paused.*out of storage`));
  await hub.until(() => hub.repoIds().length === 1 || undefined);
  await say(admin, 'resume');
  expect((await sandbox.result(1)).content).toContain('is done');
  expect(await exllama.runs()).toHaveLength(1);
});

test('a cancel during the upload is no free run, and one that comes after the commit says so', async () => {
  const { sandbox, discord, hub, member, quant, balances } = await startWorld();
  await sandbox.startBot();
  async function cancelAt(fault, job) {
    await quant({ bpw: String(job + 3) });
    await fault.reached;
    const { reply } = await discord.command(member, 'cancel', { job: String(job) });
    const confirmed = discord.click(member, reply, 'Cancel and forfeit 10 EXP');
    await discord.until(() =>
      discord.messages().some((it) => new RegExp(`(Stopping….*|Job ${job} was)`, 's').test(textOf(it))),
    );
    fault.release();
    return textOf((await confirmed).reply);
  }
  expect(await cancelAt(hub.fault({ kind: 'hold', host: 'storage', method: 'PUT' }), 1)).toContain(
    '10 EXP for the work',
  );
  await hub.until(() => hub.repoIds().length === 1 || undefined);
  await discord.until(() => !discord.messages().some((it) => textOf(it).includes('Stopping…')));
  expect(await cancelAt(hub.fault({ kind: 'late-answer', path: '/commit/' }), 2)).toContain('too late for 5.00bpw');
  expect(textOf(await sandbox.result(2))).toMatch(/is done.*The cancel came too late/s);
  expect(await balances()).toEqual({ [member.id]: 80 });
});
