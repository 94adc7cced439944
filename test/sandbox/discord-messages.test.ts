import { once } from 'node:events';
import { ChannelType, Routes } from 'discord.js';
import { expect, test } from 'vitest';
import { button, codeOf, connect, row } from './discord-client.js';

const x = (length) => 'x'.repeat(length);
const buttons = (count) => Array.from({ length: count }, (_, index) => button(`b${index}`));
const file = (name, bytes = 1) => ({ name, attachment: Buffer.alloc(bytes, name) });
const throwOnLimit = { rest: { rejectOnRateLimit: () => true } };

test('every size limit admits its boundary and refuses one more, as a violation', async () => {
  const { discord, client } = await connect();
  const send = (body) => codeOf(client.rest.post(Routes.channelMessages(discord.channelId), { body }));
  const limits = [
    [2000, (n) => ({ content: x(n) })],
    [1000, (n) => ({ content: '🙂'.repeat(n) })],
    [10, (n) => ({ embeds: Array(n).fill({ title: 'a' }) })],
    [256, (n) => ({ embeds: [{ title: x(n) }] })],
    [4096, (n) => ({ embeds: [{ description: x(n) }] })],
    [1024, (n) => ({ embeds: [{ fields: [{ name: 'a', value: x(n) }] }] })],
    [25, (n) => ({ embeds: [{ fields: Array(n).fill({ name: 'a', value: 'b' }) }] })],
    [6000, (n) => ({ embeds: [{ description: x(4000) }, { footer: { text: x(n - 4000) } }] })],
    [5, (n) => ({ components: buttons(n).map((one) => row(one)) })],
    [5, (n) => ({ components: [row(...buttons(n))] })],
    [1, (n) => ({ components: [row(...Array(n).fill(button('same')))] })],
    [80, (n) => ({ components: [row(button('a', x(n)))] })],
    [100, (n) => ({ components: [row(button(x(n), 'a'))] })],
    [40, (n) => ({ flags: 32768, components: Array(n).fill({ type: 10, content: 'a' }) })],
    [25, (n) => ({ content: 'a', nonce: x(n) })],
  ];
  for (const [limit, body] of limits) {
    expect([await send(body(limit)), await send(body(limit + 1))], String(body)).toEqual(['accepted', 50035]);
  }
  expect(await send({ content: ' ' })).toBe(50006);
  expect(await send({ content: '🙂'.slice(0, 1) })).toBe(50035);
  expect(discord.violations).toHaveLength(limits.length + 2);
  expect(discord.messages()).toHaveLength(limits.length);
});

test('files arrive whole, survive an edit that names none, and are limited in size and number', async () => {
  const { discord, channel } = await connect();
  const sent = await channel.send({ content: 'One', files: [file('a.png', 3)] });
  await sent.edit('Two');
  const [message] = discord.messages();
  expect(message).toMatchObject({ edits: 1, history: [{ content: 'One' }] });
  expect(message.attachments).toMatchObject([{ name: 'a.png', data: Buffer.from('a.p') }]);
  await sent.edit({ files: [file('b.png')] });
  expect(message.attachments).toMatchObject([{ name: 'b.png' }]);
  expect(await codeOf(channel.send({ files: [file('big', 10 * 2 ** 20 + 1)] }))).toBe(40005);
  expect(await codeOf(channel.send({ files: Array(11).fill(file('a')) }))).toBe(50035);
});

test('only allowed mentions ping, and an edit pings nobody', async () => {
  const { discord, channel, receive } = await connect();
  const content = '<@1> <@2> <@&3> @here';
  const quiet = await channel.send({ content, allowedMentions: { parse: [] } });
  await channel.send({ content, allowedMentions: { users: ['2'] } });
  await (await receive()).interaction.reply(content);
  await quiet.edit('<@1>');
  expect(discord.violations).toEqual([]);
  await channel.send(content);
  expect(discord.messages().map(({ pinged }) => pinged)).toEqual([[], ['2'], ['1', '2'], ['1', '2', '3', 'everyone']]);
  expect(discord.messages()[0].mentioned).toEqual(['1']);
  expect(discord.violations).toEqual([expect.stringContaining('mentions everyone')]);
});

test('a retried send is doubled unless its nonce is enforced and recent', async () => {
  const { discord, channel } = await connect();
  const guarded = { content: 'Guarded', nonce: 'n', enforceNonce: true };
  for (const message of [{ content: 'Bare', nonce: 'm' }, guarded]) {
    discord.fail({ method: 'POST', path: /messages$/, status: 500, afterApplying: true });
    await channel.send(message);
  }
  expect(discord.messages().map(({ content }) => content)).toEqual(['Bare', 'Bare', 'Guarded']);
  discord.advanceClock(10 * 60_000);
  await channel.send(guarded);
  expect(discord.messages()).toHaveLength(4);
});

test('each kind of channel allows only its own kind of thread', async () => {
  const { discord, client } = await connect();
  const post = (route, body) => client.rest.post(route, { body });
  async function threadOn(type) {
    const id = discord.addChannel(type);
    const message = await post(Routes.channelMessages(id), { content: 'a' });
    return (await post(Routes.threads(id, message.id), { name: 'a' })).type;
  }
  expect(await threadOn(ChannelType.GuildText)).toBe(ChannelType.PublicThread);
  expect(await threadOn(ChannelType.GuildAnnouncement)).toBe(ChannelType.AnnouncementThread);
  expect(await codeOf(threadOn(ChannelType.PublicThread))).toBe(50024);
  expect(await codeOf(threadOn(ChannelType.GuildVoice))).toBe(50024);
  expect(await codeOf(threadOn(ChannelType.GuildForum))).toBe(40058);

  const { id, parentId } = discord.threads()[0];
  expect(await codeOf(post(Routes.threads(parentId, id), { name: 'again' }))).toBe(160004);
  expect(await codeOf(post(Routes.threads(parentId), { name: 'private by default' }))).toBe(50013);
  expect(await codeOf(post(Routes.threads(parentId), { name: x(101), type: 11 }))).toBe(50035);
  const forum = await client.channels.fetch(discord.addChannel(ChannelType.GuildForum));
  const forumPost = await forum.threads.create({ name: 'a', message: { content: 'First' } });
  expect(discord.messages(forumPost.id)).toMatchObject([{ content: 'First' }]);
});

test('a thread that gets only edits is archived, a send reopens it, and a lock stops both', async () => {
  const { discord, channel } = await connect();
  const thread = await channel.threads.create({ name: 'job', autoArchiveDuration: 60 });
  const message = await thread.send('0%');
  discord.advanceClock(59 * 60_000);
  await message.edit('1%');
  discord.advanceClock(60_000);
  expect(await codeOf(message.edit('2%'))).toBe(50083);
  await thread.send('Awake');
  await message.edit('2%');

  discord.archiveThread(thread.id);
  await thread.setArchived(false);
  discord.lockThread(thread.id);
  for (const call of [() => message.edit('3%'), () => thread.send('a'), () => thread.setArchived(false)]) {
    expect(await codeOf(call())).toBe(160005);
  }
  discord.setPermissions({ ManageThreads: true });
  expect((await message.edit('3%')).content).toBe('3%');
  expect(discord.violations).toEqual([]);
});

test('what is deleted is unknown, and a channel takes its threads with it', async () => {
  const { discord, client, channel } = await connect();
  const thread = await channel.threads.create({ name: 'job' });
  const message = await thread.send('a');
  discord.deleteMessage(message.id);
  expect(await codeOf(message.edit('b'))).toBe(10008);
  discord.deleteChannel(channel.id);
  expect(await codeOf(client.channels.fetch(thread.id, { force: true }))).toBe(10003);
});

test('each action needs its own permission, and the client hears of changes', async () => {
  const { discord, client, channel } = await connect();
  const thread = await channel.threads.create({ name: 'job' });
  const message = await channel.send('a');
  for (const [permission, code, call] of [
    ['ViewChannel', 50001, () => channel.send('a')],
    ['SendMessages', 50013, () => channel.send('a')],
    ['SendMessagesInThreads', 50013, () => thread.send('a')],
    ['EmbedLinks', 50013, () => channel.send({ embeds: [{ title: 'a' }] })],
    ['AttachFiles', 50013, () => channel.send({ files: [file('a')] })],
    ['ReadMessageHistory', 50013, () => message.fetch()],
    ['CreatePublicThreads', 50013, () => message.startThread({ name: 'a' })],
  ]) {
    for (const granted of [false, true]) {
      discord.setPermissions({ [permission]: granted });
      await once(client, 'roleUpdate');
      expect(channel.permissionsFor(client.user).has(permission)).toBe(granted);
      expect(await codeOf(call()), permission).toBe(granted ? 'accepted' : code);
    }
  }
});

test('headers warn the client of a full bucket, and a client that ignores them gets a 429', async () => {
  const { discord, channel } = await connect({ bucketWindowMs: 60_000 }, throwOnLimit);
  for (let sent = 0; sent < 5; sent++) await channel.send('a');
  await expect(channel.send('a')).rejects.toMatchObject({ limit: 5, global: false });
  expect(discord.requests.map(({ status }) => status)).not.toContain(429);

  const response = await fetch(`${discord.env.DISCORD_API_URL}/v10/channels/${channel.id}/messages`, {
    method: 'POST',
    headers: { authorization: `Bot ${discord.env.BOT_TOKEN}` },
  });
  expect(response.status).toBe(429);
  expect(await response.json()).toMatchObject({ retry_after: Number(response.headers.get('retry-after')) });
});

test('edits of a message over an hour old are capped, and so are thread renames', async () => {
  const { discord, channel } = await connect(
    {},
    { rest: { rejectOnRateLimit: ({ retryAfter }) => retryAfter > 1000 } },
  );
  const message = await channel.send('a');
  for (let edit = 0; edit < 4; edit++) await message.edit('young');
  discord.advanceClock(3_600_001);
  for (let edit = 0; edit < 3; edit++) await message.edit('old');
  await expect(message.edit('capped')).rejects.toMatchObject({ scope: 'shared' });
  expect(discord.messages()[0].edits).toBe(7);

  const thread = await channel.threads.create({ name: '0%' });
  await thread.setName('1%');
  await thread.setName('2%');
  await expect(thread.setName('3%')).rejects.toMatchObject({ scope: 'shared' });
  expect(discord.violations).toEqual([expect.stringContaining('renamed')]);
});

test('a fault hits only matching requests, as often as ordered or until withdrawn', async () => {
  const { discord, channel } = await connect();
  discord.fail({ method: 'PATCH', path: /messages/, status: 429, retryAfterSeconds: 0.01, times: 2 });
  await (await channel.send('a')).edit('b');
  expect(discord.requests.slice(-4).map(({ status }) => status)).toEqual([200, 429, 429, 200]);

  const withdraw = discord.fail({ path: /messages/, status: 400, code: 200000, times: Infinity });
  expect(await codeOf(channel.send('a'))).toBe(200000);
  withdraw();
  expect(await codeOf(channel.send('a'))).toBe('accepted');
});
