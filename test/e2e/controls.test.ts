import { expect, test } from 'vitest';
import { ChannelType, textOf } from '../../scripts/sandbox/discord/index.js';
import { isAlive } from '../helpers/processes.js';
import { startProxy } from '../helpers/proxy.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

const UNLIMITED = { HUB_COMMANDS_PER_MINUTE: '0' };

test('a gated or large model waits for an admin, across a kill, and a no refunds it', async () => {
  const { sandbox, discord, hub, exllama, member, admin, quant, say, shown, balances } = await startWorld();
  await hub.addModel('acme/Gated', { dir: SAMPLE, gated: true, granted: true });
  const bot = await sandbox.startBot();
  expect(await quant({ url: 'acme/Gated', bpw: '4' })).toContain("waits for an admin's approval");
  const first = await shown(/An admin needs to approve job 1\. The model is gated/);
  expect(first.pinged).toEqual([admin.id]);
  await quant({ bpw: '4' });
  await sandbox.result(2);
  await bot.stop('SIGKILL');

  await sandbox.startBot({ APPROVE_ABOVE_BILLIONS: '0.001' });
  await quant({ bpw: '5' });
  expect(textOf((await discord.click(member, first, 'Approve')).reply)).toContain("Only this bot's admins");
  await discord.click(admin, await shown(/approve job 3.*over 0\.001 billion/), 'Decline');
  expect(textOf(await sandbox.result(3))).toMatch(/10 EXP was refunded.*not approved/s);
  expect(await exllama.runs()).toHaveLength(1);

  await discord.click(admin, first, 'Approve');
  expect(textOf((await discord.click(admin, first, 'Decline')).reply)).toMatch(
    /not waiting for approval|already finished/,
  );
  expect((await sandbox.result(1)).content).toContain('is done');
  expect(await say(admin, 'approve', { job: '3' })).toContain('already finished');
  expect(discord.messages().filter(({ content }) => content.includes('approve job 1'))).toHaveLength(1);
  expect(await balances()).toEqual({ [member.id]: 80 });
});

test('blocks, channels, roles and the daily cap each refuse before any charge', async () => {
  const { sandbox, discord, member, admin, quant, say, balances } = await startWorld({ env: UNLIMITED });
  const [regular, channelId] = [
    discord.addMember('regular', { roles: ['77'] }),
    discord.addChannel(ChannelType.GuildText),
  ];
  const settings = { QUANT_CHANNEL_IDS: channelId, QUANT_ROLE_IDS: '77', EXP_DAILY_SPEND_CAP: '20' };
  const bot = await sandbox.startBot(settings);
  const ask = (bpw) => quant({ bpw }, regular, { channelId });
  await say(admin, 'pause');
  expect(await quant({ bpw: '4' }, member, { channelId })).toContain('takes the role <@&77>');
  expect(await quant({ bpw: '4' }, regular)).toContain(`ordered in <#${channelId}>`);
  expect(await ask('4 5')).toContain('Job 1 is queued');
  expect(await ask('6')).toContain('you can spend 0 more today');

  expect(await say(admin, 'block', { owner: 'https://hf.co/ACME/', reason: 'spam' })).toContain('refunded: job 1');
  expect(textOf(await sandbox.result(1))).toContain('Reason: spam');
  await say(admin, 'block', { model: MODEL.toUpperCase(), member: regular });
  await bot.stop('SIGKILL');
  await sandbox.startBot(settings);
  expect(await say(admin, 'block')).toMatch(/model \*\*acme\/sample.*<@\d+>.*owner \*\*acme\*\* · spam/s);
  for (const [target, refusal] of [
    [{ member: regular }, 'blocked you'],
    [{ owner: 'acme' }, 'blocked the models of acme (spam)'],
    [{ model: MODEL }, 'blocked acme/sample'],
  ]) {
    expect(await ask('6')).toContain(refusal);
    expect(await say(admin, 'unblock', target)).toContain('Unblocked');
  }
  expect(await ask('6 7')).toContain('Job 2 is queued');
  await say(admin, 'cancel', { job: '2', reason: 'Wrong *model*' });
  expect(textOf(await sandbox.result(2))).toContain(`Cancelled by <@${admin.id}>.\nReason: Wrong \\*model\\*`);
  expect((await balances())[regular.id]).toBe(100);
});

test('no quant is made twice: not after an edit of the README, a takedown, or a failure that will repeat', async () => {
  const { sandbox, hub, exllama, admin, quant, say } = await startWorld({ env: UNLIMITED });
  await exllama.behave({ faults: [{ kind: 'nan', bits: 3, times: 1 }] });
  await sandbox.startBot();
  await quant({ bpw: '3 4 5' });
  await sandbox.result(1);
  await hub.addModel(MODEL, { files: { 'README.md': '# Now with a card' } });
  expect(await quant({ bpw: '4' })).toContain('already published');
  expect(await quant({ bpw: '3' })).toMatch(/^(?!.*\/retry).*3\.00bpw failed in job 1, and would again.*NaN/);

  const [four, five] = ['4', '5'].map((bits) => `quantsmith/Sample-exl3-${bits}.00bpw`);
  expect(await say(admin, 'unpublish', { quant: MODEL })).toContain('not a repo that this bot has published');
  expect(await say(admin, 'unpublish', { quant: `${hub.url}/${four}` })).toContain('is now private');
  expect(hub.repo(four).private).toBe(true);
  expect(hub.repo(five).read('README.md').toString()).not.toContain('4.00bpw');
  hub.deleteRepo(five);
  for (const request of [{ bpw: '4' }, { bpw: '5' }, { bpw: '5', profile: 'fast' }])
    expect(await quant(request)).toContain('was taken down');
  expect(await exllama.runs()).toHaveLength(3);

  expect(await say(admin, 'unblock', { quant: four })).toContain('is public again');
  await say(admin, 'unblock', { quant: five });
  expect(await quant({ bpw: '4 5' })).toMatch(/Job 2 is queued: .*, 5\.00bpw\..*4\.00bpw is already published/s);
  await say(admin, 'retry', { job: '1' });
  for (const job of [2, 3]) expect((await sandbox.result(job)).content).toContain('is done');
  expect(hub.repo(four).read('README.md').toString()).toMatch(/3\.00bpw.*4\.00bpw.*5\.00bpw/s);
});

test('a look-alike leaves the plain name to the well-known model, and the server hears of each quant and role', async () => {
  const { sandbox, discord, hub, member, quant, shown } = await startWorld();
  await hub.addModel('copycat/sample', { dir: SAMPLE });
  await hub.addModel('famous/Sample', { dir: SAMPLE });
  hub.repo('famous/Sample').downloads = 90_000;
  discord.addMember('holder', { roles: ['11', '22'] });
  discord.setPermissions({ ManageRoles: true });
  const news = discord.addChannel(ChannelType.GuildText);
  await sandbox.startBot({ ANNOUNCE_CHANNEL_ID: news, EXP_ROLE_REWARDS: '2:11, 3: 22', EXP_COOLDOWN_SECONDS: '0' });
  for (const url of ['copycat/sample', 'famous/Sample']) await quant({ url, bpw: '4' });
  expect((await shown(/🆕 \*\*famous\/Sample/)).channelId).toBe(news);
  expect(hub.repoIds().slice(3)).toEqual(['quantsmith/copycat_sample-exl3-4.00bpw', 'quantsmith/Sample-exl3-4.00bpw']);
  expect(discord.messages(news).map(({ pinged }) => pinged)).toEqual([[], []]);

  for (let count = 0; count < 2; count++) discord.chat(member);
  await discord.until(() => member.roles.length > 0);
  expect(member.roles).toEqual(['11']);
});

test('/pause now frees the GPU and resumes from the checkpoint, and a GGUF does not wait for the GPU', async () => {
  const { sandbox, exllama, admin, member, quant, say, shown, balances } = await startWorld();
  await exllama.behave({ checkpointEveryModule: true, faults: [{ kind: 'hold', times: 1 }] });
  const bot = await sandbox.startBot();
  await quant({ bpw: '4' });
  const { pid } = await exllama.held();
  expect(await quant({ bpw: 'q8' })).toContain('first in the queue');
  expect((await sandbox.result(2)).content).toContain('is done');

  await say(admin, 'pause', { now: true });
  await shown(/queue is paused.*4\.00bpw\*\* waiting/s);
  expect(isAlive(pid)).toBe(false);
  await bot.stop('SIGKILL');

  const hour = (offset) => `${new Date(Date.now() + offset * 3_600_000).getUTCHours()}:00`;
  const quiet = await sandbox.startBot({ QUIET_HOURS: `${hour(-1)}-${hour(2)} UTC` });
  expect(await say(admin, 'resume')).toContain('quiet hours');
  await shown(/quiet hours, so nothing starts until <t:\d+:f>.*4\.00bpw\*\* waiting/s);
  await quiet.stop();
  expect(await exllama.runs()).toHaveLength(1);

  await sandbox.startBot();
  expect((await sandbox.result(1)).content).toContain('is done');
  expect((await exllama.runs()).map((run) => run.resumedAt)).toEqual([null, 2]);
  expect(await balances()).toEqual({ [member.id]: 80 });
});

test('admin commands are hidden only if every admin would still see them, and Discord is reached by the proxy', async () => {
  const { sandbox, discord, admin } = await startWorld({ gpus: 0 });
  const manager = discord.addMember('manager', { manageGuild: true });
  const hidden = () => discord.commands.filter((it) => it.default_member_permissions === '32').map(({ name }) => name);
  const { address, tunnels } = await startProxy();
  await (await sandbox.startBot({ ADMIN_IDS: manager.id, HTTP_PROXY: address })).stop();
  expect(hidden()).toEqual(expect.arrayContaining(['pause', 'block', 'unpublish', 'give']));
  expect(hidden()).not.toContain('cancel');
  expect(tunnels.map(({ firstLine }) => firstLine)).toEqual(
    expect.arrayContaining([expect.stringMatching(/^GET \/api\/v10\//), expect.stringMatching(/^GET \/\?v=10/)]),
  );
  await sandbox.startBot({ ADMIN_IDS: `${manager.id},${admin.id}` });
  expect(hidden()).toEqual([]);
});
