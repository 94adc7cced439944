import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ChannelType, textOf } from '../../scripts/sandbox/discord/index.js';
import { startWorld } from '../helpers/world.js';

const SENDS = { method: 'POST', path: /^\/channels\/\d+\/messages$/ };
const isProgressOf = (jobId) => (message) => message.embeds[0]?.footer?.text === `Job ${jobId}` && !message.content;

/** Jobs wait in a paused queue, so that a test decides when their messages change. */
async function startPaused(env = {}) {
  const world = await startWorld({
    env: { MAX_OPEN_JOBS_PER_MEMBER: '20', EXP_PER_VARIANT: '1', ...env },
    discord: { bucketWindowMs: 50 },
  });
  const { sandbox, discord, admin, say, quant } = world;
  const bot = await sandbox.startBot();
  await say(admin, 'pause');
  const progress = (jobId, check = () => true) =>
    discord.until(() => discord.messages().filter(isProgressOf(jobId)).find(check));
  let jobs = 0;
  async function addJob(place = {}) {
    const id = ++jobs;
    expect(await quant({ bpw: String(2 + id / 4) }, admin, place)).toContain(`Job ${id} is queued`);
    const shown = await progress(id);
    return { id, shown, channelId: shown.channelId, cancel: () => say(admin, 'cancel', { job: String(id) }) };
  }
  return { ...world, bot, progress, addJob };
}

test('progress and results find a place, whatever happens to their message or thread', async () => {
  const { sandbox, discord, exllama, admin, say, progress, addJob } = await startPaused();
  const post = discord.addChannel(ChannelType.PublicThread, discord.addChannel(ChannelType.GuildForum));
  const [voice, news, thread] = [ChannelType.GuildVoice, ChannelType.GuildAnnouncement, ChannelType.PublicThread].map(
    (type) => discord.addChannel(type),
  );
  await exllama.behave({ faults: [{ kind: 'hang' }] });
  await addJob();
  const [deleted, archived, locked, removed, capped] = [
    await addJob({ channelId: voice }),
    await addJob({ channelId: post }),
    await addJob({ channelId: thread }),
    await addJob({ channelId: news }),
    await addJob(),
  ];
  expect([deleted, archived, locked].map((job) => job.channelId)).toEqual([voice, post, thread]);
  expect(discord.threads().find(({ id }) => id === removed.channelId)?.parentId).toBe(news);

  discord.deleteMessage(deleted.shown.id);
  discord.archiveThread(post);
  discord.lockThread(thread);
  discord.deleteChannel(removed.channelId);
  const oldEdits = { status: 429, code: 30046, retryAfterSeconds: 600, times: Infinity };
  discord.fail({ method: 'PATCH', path: new RegExp(`/messages/${capped.shown.id}`), ...oldEdits });
  await say(admin, 'resume');

  const jobs = [deleted, archived, locked, removed, capped];
  const places = [voice, post, discord.channelId, news, capped.channelId];
  const updated = await Promise.all(jobs.map(({ id }) => progress(id, (it) => /Waiting behind/.test(textOf(it)))));
  expect(updated.map((it) => it.channelId)).toEqual(places);
  expect(updated[1].id).toBe(archived.shown.id);
  await discord.until(() => capped.shown.deleted);

  // A progress message that cannot be given its last touch is removed, and does not hold up the result.
  discord.fail({ method: 'PATCH', path: new RegExp(`/messages/${updated[4].id}`), status: 500, times: Infinity });
  for (const job of jobs) await job.cancel();
  const results = await Promise.all(jobs.map(({ id }) => sandbox.result(id)));
  expect(results.map((it) => it.channelId)).toEqual(places);
  await discord.until(() => updated[4].deleted && /cancelled/.test(textOf(updated[0])));
});

test('a result is announced once, through lost answers, rate limits, AutoMod and lost permissions', async () => {
  const { sandbox, discord, bot, admin, addJob } = await startPaused();
  const sendsTo = ({ channelId }) => ({ method: 'POST', path: new RegExp(`/${channelId}/messages$`) });
  discord.fail({ path: /callback$/, status: 502, afterApplying: true });
  discord.fail({ ...SENDS, status: 502, afterApplying: true });
  discord.fail({ path: /threads$/, status: 502, afterApplying: true });
  const [lost, limited, blocked, forbidden, homeless] = [
    await addJob(),
    await addJob(),
    await addJob(),
    await addJob(),
    await addJob({ channelId: discord.addChannel(ChannelType.GuildVoice) }),
  ];
  expect(discord.threads()).toHaveLength(4);
  expect(discord.messages(discord.channelId).filter((it) => /asked for/.test(it.content))).toHaveLength(4);

  discord.fail({ ...sendsTo(lost), status: 502, afterApplying: true, times: 4 });
  await lost.cancel();
  await bot.untilPrinted(/Cannot show job 1/);
  // Long enough for Discord to forget the nonce.
  discord.advanceClock(10 * 60_000);
  discord.fail({ ...sendsTo(limited), status: 429, retryAfterSeconds: 0.2 });
  discord.fail({ ...sendsTo(blocked), status: 400, code: 200000 });
  discord.deleteChannel(homeless.channelId);
  for (const job of [limited, blocked, homeless]) await job.cancel();
  expect((await sandbox.result(limited.id)).embeds).toHaveLength(1);
  expect(await sandbox.result(blocked.id)).toMatchObject({ embeds: [], pinged: [admin.id] });
  await discord.until(() =>
    discord.directMessages(admin).find(({ content }) => content.includes('Job 5 was cancelled')),
  );
  await discord.until(() => /cancelled/.test(textOf(lost.shown)));

  discord.setPermissions({ SendMessages: false, SendMessagesInThreads: false });
  await forbidden.cancel();
  await bot.untilPrinted(/Cannot show job 4.*needs View Channel, Send Messages/);
  discord.setPermissions({ SendMessages: true, SendMessagesInThreads: true });
  expect((await sandbox.result(forbidden.id)).channelId).toBe(forbidden.channelId);

  await bot.stop();
  expect([1, 2, 3, 4].map((id) => sandbox.resultsOf(id).length)).toEqual([1, 1, 1, 1]);
  expect(discord.requests.filter(({ status }) => status === 403).length).toBeLessThan(10);
});

test('a job runs across a shutdown and a start without Discord, and is announced when it is back', async () => {
  const { sandbox, discord, exllama, member, quant, say, shown } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  const first = await sandbox.startBot();
  await quant({ bpw: '4' });
  await exllama.held();
  const progress = await shown(/4\.00bpw\*\* (waiting|starting|downloading|quantizing)/);
  discord.setOutage(true);
  expect((await first.stop()).code).toBe(0);

  await exllama.release();
  const second = sandbox.run(['start']);
  await second.untilPrinted(/Job 1, 4.00bpw: published/);
  expect(sandbox.resultsOf(1)).toEqual([]);

  // The API comes back before the gateway does, so the login fails twice, in two ways.
  discord.setGatewayDown(true);
  discord.fail({ path: /gateway\/bot/, status: 502, times: 4 });
  discord.setOutage(false);
  const seen = (path) => discord.requests.findLastIndex((it) => it.path === path);
  await discord.until(() => seen('/gateway/bot') >= 0 && seen('(gateway)') > seen('/gateway/bot'));
  discord.setGatewayDown(false);
  expect((await sandbox.result(1)).content).toContain('is done');
  await discord.until(() => /published/.test(textOf(progress)));
  await second.untilPrinted(/Ready as/);
  expect(await say(member, 'score')).toContain('**90 EXP**');
  expect(discord.gatewayConnections).toBe(1);
});

test('a revoked token stops no job, is refused at the next start, and is named to the operator', async () => {
  const { sandbox, discord, exllama, quant, balances, member } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  const bot = await sandbox.startBot();
  await quant({ bpw: '4' });
  discord.revokeToken();
  await bot.untilPrinted(/Discord rejected BOT_TOKEN/);
  await exllama.release();
  await bot.untilPrinted(/Job 1, 4.00bpw: published/);
  expect((await bot.stop()).code).toBe(0);
  expect(discord.requests.filter(({ status }) => status === 401).length).toBeLessThan(3);

  const refused = await sandbox.run(['start']).exited;
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('Discord rejected BOT_TOKEN') });
  expect(bot.output + refused.stderr).not.toContain(discord.env.BOT_TOKEN);

  discord.restoreToken();
  await sandbox.startBot();
  expect((await sandbox.result(1)).content).toContain('is done');
  expect(await balances()).toEqual({ [member.id]: 90 });
});

test('admins who could not be told of a pause are told after a restart, and only once', async () => {
  const { sandbox, discord, exllama, admin, quant, say, shown, dir } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'hold' }, { kind: 'disk-full' }] });
  const first = await sandbox.startBot();
  await quant({ bpw: '4' });
  await exllama.held();
  const recover = discord.fail({ ...SENDS, status: 500, times: Infinity });
  await exllama.release();
  await first.untilPrinted(/The queue is paused/);
  await first.stop('SIGKILL');
  recover();

  const second = await sandbox.startBot();
  await shown(new RegExp(`<@${admin.id}>.*paused.*disk`));
  await vi.waitUntil(async () => JSON.parse(await readFile(join(dir, 'data/queue.json'), 'utf8')).pause.isTold);
  await second.stop();
  const third = await sandbox.startBot();
  expect(await say(admin, 'health')).toContain('paused');
  expect(third.output).not.toContain('The queue is paused');
});

test('an automatic pause pings the admins once, even if the first sends seem to fail', async () => {
  const { sandbox, discord, exllama, admin, quant, shown } = await startWorld({ env: { ADMIN_ROLE_IDS: '555' } });
  await exllama.behave({ faults: [{ kind: 'hold', atModule: 1 }, { kind: 'disk-full' }] });
  const bot = await sandbox.startBot();
  await quant({ bpw: '4' });
  await quant({ bpw: '5' }, admin, { channelId: discord.addChannel(ChannelType.GuildText) });
  const path = new RegExp(`/${discord.channelId}/messages$`);
  discord.fail({ method: 'POST', path, status: 502, afterApplying: true, times: 4 });
  const sentBefore = discord.requests.length;
  await exllama.release();

  const alert = await shown(/⚠️ The queue is paused.*\/resume/);
  expect(alert.pinged).toEqual([admin.id, '555']);
  await discord.until(() => discord.requests.slice(sentBefore).some((it) => path.test(it.path) && it.status === 200));
  await bot.stop();
  expect(discord.messages().filter(({ pinged }) => pinged.length > 0)).toEqual([alert]);
});
