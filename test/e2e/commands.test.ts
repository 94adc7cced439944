import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MessageType } from 'discord.js';
import { expect, test } from 'vitest';
import { ChannelType } from '../../scripts/sandbox/discord/index.js';
import { MODEL, startWorld } from '../helpers/world.js';

test('a bot that is in no server prints its invite link, and registers its commands once invited', async () => {
  const { sandbox, discord } = await startWorld({ discord: { botInGuild: false } });
  const bot = sandbox.run(['start']);
  await bot.untilPrinted(/Invite it:\n.*\n/);
  expect(bot.output).toContain(
    `client_id=${discord.env.CLIENT_ID}&scope=bot%20applications.commands&permissions=309237763072`,
  );
  discord.addBotToGuild();
  await discord.ready();
  expect(discord.commands.map(({ name }) => name)).toEqual(expect.arrayContaining(['quant', 'queue', 'cache']));
});

test('chat earns EXP, a burst loses none, and only real messages of this server count', async () => {
  const { sandbox, discord, member, admin, say, balances } = await startWorld();
  const ignored = discord.addChannel(ChannelType.GuildText);
  const insideIgnored = discord.addChannel(ChannelType.PublicThread, ignored);
  const bot = await sandbox.startBot({ EXP_COOLDOWN_SECONDS: '0', EXP_DAILY_CAP: '0', EXP_IGNORED_CHANNELS: ignored });

  for (let count = 1; count < 1000; count++) discord.chat(member);
  discord.chat(member, { id: discord.chat(member) });
  for (const place of [
    { channelId: ignored },
    { channelId: insideIgnored },
    { type: MessageType.UserJoin },
    { guildId: '99' },
  ]) {
    discord.chat(member, place);
  }
  discord.chat(discord.addMember('robot'), { bot: true });
  const others = Array.from({ length: 11 }, (_, index) => discord.addMember(`other-${index}`));
  for (const other of [...others, ...others, admin]) discord.chat(other);

  expect(await say(member, 'score')).toMatch(
    /\*\*1100 EXP\*\* to spend.*\nEarned \*\*1000 EXP\*\*, which is rank \*\*1\*\* of 13/,
  );
  const board = await say(admin, 'leaderboard');
  expect(board.match(/EXP$/gm)).toHaveLength(11);
  expect(board).toContain(`Your rank\n**13.** <@${admin.id}> · 1 EXP`);
  await bot.stop();
  expect((await balances())[member.id]).toBe(1100);
});

test('admins steer the queue, give EXP and look inside, and members cannot', async () => {
  const { sandbox, discord, hub, dir, member, admin, quant, say } = await startWorld();
  const moderator = discord.addMember('moderator', { roles: ['555'] });
  const bot = await sandbox.startBot({ ADMIN_ROLE_IDS: '555', LOG_LEVEL: 'debug' });
  const adminOnly = {
    pause: {},
    resume: {},
    diag: {},
    bump: { job: '1' },
    retry: { job: '1' },
    cache: { action: 'clear' },
    give: { user: member, amount: 5 },
  };
  for (const [name, options] of Object.entries(adminOnly))
    expect(await say(member, name, options)).toContain("Only this bot's admins");

  expect(
    await say(moderator, 'give', { user: member, amount: 5, reason: '@everyone [a](https://b.example)' }),
  ).toContain('now has 105.\nReason: @\u200Beveryone \\[a\\](https://b.example)');
  expect(await say(admin, 'give', { user: member, amount: -106 })).toContain('They have 105 EXP');

  await say(admin, 'pause');
  expect(await quant({ bpw: '4' })).toContain('The queue is paused');
  await quant({ bpw: '5' });
  await quant({ bpw: '6', head_bits: 4 }, admin);
  const order = async () => [...(await say(member, 'queue')).matchAll(/^Job (\d)/gm)].map((match) => match[1]).join('');
  expect(await order()).toBe('132');
  await say(admin, 'bump', { job: '2' });
  expect(await order()).toBe('213');
  expect(await say(member, 'health')).toMatch(
    /paused.*\n.*publishing to quantsmith\n.*ExLlamaV3 1\.6\.5\n.*llama\.cpp/,
  );

  await say(admin, 'resume');
  await sandbox.result(3);
  expect(
    hub
      .repoIds()
      .slice(1)
      .map((id) => id.slice(-7)),
  ).toEqual(['5.00bpw', '4.00bpw', '6.00bpw']);
  expect(await say(admin, 'diag')).toContain('Stand-in GPU');
  expect(await say(admin, 'cache', { action: 'status' })).toContain(MODEL);
  expect(await say(admin, 'cache', { action: 'prune' })).toContain('Removed 0 sources');
  expect(await say(admin, 'cache', { action: 'clear' })).toContain('Removed 1 source');

  await bot.stop();
  const log = await readFile(join(dir, 'data/logs/quantsmith.log'), 'utf8');
  expect(log).toContain('Job 3, 6.00bpw: published');
  for (const secret of [discord.env.BOT_TOKEN, hub.env.HF_TOKEN]) expect(log + bot.output).not.toContain(secret);
});
