import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MessageFlags, Routes } from 'discord.js';
import { expect, test, vi } from 'vitest';
import { Clock } from '../../scripts/sandbox/discord/clock.js';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { scratchDir } from '../helpers/scratch.js';
import { button, codeOf, connect, row } from './discord-client.js';

test('a whole job, from command to thread, passes every check that is available', async () => {
  const { discord, receive } = await connect({ openApiFile: undefined });
  const admin = discord.addMember('root', { roles: ['77'], manageGuild: true });
  const grace = discord.addMember('grace');
  const { interaction, result } = await receive(() =>
    discord.command(admin, 'quant', { url: 'a/b', bits: 4, user: grace }),
  );
  expect(interaction.options.getString('url')).toBe('a/b');
  expect(interaction.options.getInteger('bits')).toBe(4);
  expect(interaction.options.getUser('user').username).toBe('grace');
  expect(interaction.memberPermissions.has('ManageGuild')).toBe(true);
  expect(interaction.member.roles.cache.has('77')).toBe(true);
  expect(interaction.appPermissions.has('CreatePublicThreads')).toBe(true);

  await interaction.deferReply({ withResponse: true });
  const link = { type: 2, style: 5, label: 'Open', url: 'https://example.com/a' };
  const reply = await interaction.editReply({ content: 'Queued', embeds: [{ title: 'a/b' }], components: [row(link)] });
  const thread = await reply.startThread({ name: 'a/b' });
  const progress = await thread.send({ content: '0%', files: [{ name: 'log.txt', attachment: Buffer.from('hi') }] });
  await progress.edit('100%');
  await thread.setArchived(true);
  await interaction.followUp({ content: 'Only you', flags: MessageFlags.Ephemeral });

  const seen = await result;
  expect(textOf(seen.reply)).toBe('Queued\na/b\nOpen\nhttps://example.com/a');
  expect(seen).toMatchObject({ ephemeral: false, followUps: [{ content: 'Only you', ephemeral: true }] });
  expect(discord.threads()).toMatchObject([{ id: reply.id, parentId: discord.channelId, archived: true }]);
  expect(discord.messages().map(({ content }) => content)).toEqual(['Queued', '100%']);
  expect(discord.violations).toEqual([]);
});

test('an answer after 3 s is refused, and the member is told of no response', async () => {
  const { discord, receive } = await connect();
  const { interaction, result } = await receive();
  discord.advanceClock(3001);
  await expect(result).rejects.toThrow('did not respond to /ping within 3 s');
  expect(await codeOf(interaction.reply('Late'))).toBe(10062);
  expect(discord.violations).toEqual([expect.stringContaining('/ping was answered after')]);
});

test("time that the server spends on its own work does not count towards the bot's deadline", () => {
  const now = vi.spyOn(performance, 'now').mockReturnValue(0);
  const clock = new Clock();
  clock.stall(() => now.mockReturnValue(5000));
  now.mockReturnValue(5200);
  const elapsed = clock.deadlineNow();
  now.mockRestore();
  expect(elapsed).toBe(200);
});

test('a token lasts 15 minutes, after which the bot token still edits the reply', async () => {
  const { discord, receive } = await connect();
  const { interaction } = await receive();
  await interaction.reply('First');
  discord.advanceClock(14 * 60_000);
  const message = await interaction.editReply('Second');
  discord.advanceClock(60_000);
  expect(await codeOf(interaction.editReply('Third'))).toBe(50027);
  expect((await message.edit('Third')).content).toBe('Third');
  expect(discord.violations).toEqual([expect.stringContaining('15 minutes')]);
});

test('a second answer is refused, and is a violation unless the response to the first was lost', async () => {
  const { discord, client, receive } = await connect();
  discord.fail({ path: /callback/, status: 502, afterApplying: true });
  expect(await codeOf((await receive()).interaction.reply('Once'))).toBe(40060);
  expect(discord.violations).toEqual([]);

  const { interaction } = await receive();
  await interaction.reply('Once');
  const route = Routes.interactionCallback(interaction.id, interaction.token);
  expect(await codeOf(client.rest.post(route, { body: { type: 5 }, auth: false }))).toBe(40060);
  expect(discord.violations).toEqual([expect.stringContaining('answered twice')]);
});

test('an ephemeral reply stays so, is hidden from the channel and cannot carry a thread', async () => {
  const { discord, receive } = await connect();
  const { interaction, result } = await receive();
  await interaction.deferReply({ flags: MessageFlags.Ephemeral });
  const reply = await interaction.editReply('Secret');
  expect(await result).toMatchObject({ ephemeral: true, reply: { content: 'Secret' } });
  expect(discord.messages()).toEqual([]);
  expect(await codeOf(reply.startThread({ name: 'no' }))).toBe(10008);
});

test('a follow-up fills a public placeholder unless that was deleted first', async () => {
  const { discord, receive } = await connect();
  const secret = { content: 'Secret', flags: MessageFlags.Ephemeral };
  const careful = await receive();
  await careful.interaction.deferReply();
  await careful.interaction.deleteReply();
  await careful.interaction.followUp(secret);
  expect(await careful.result).toMatchObject({ ephemeral: true, reply: { content: 'Secret' } });
  expect(discord.violations).toEqual([]);

  const careless = await receive();
  await careless.interaction.deferReply();
  await careless.interaction.followUp(secret);
  expect(await careless.result).toMatchObject({ ephemeral: false, reply: { content: 'Secret' } });
  expect(discord.violations).toEqual([expect.stringContaining('deprecated')]);
});

test('a deferral that is never made good times out with what the server last saw', async () => {
  const { discord, member, receive } = await connect();
  const { interaction, result } = await receive(() => discord.command(member, 'ping', {}, { timeoutMs: 20 }));
  await interaction.deferReply();
  await expect(result).rejects.toThrow(/deferred answer to \/ping[^]*callback -> 204/);
});

test('a member can send only what the registered commands allow', async () => {
  const { discord, member, receive } = await connect();
  for (const [name, values, reason] of [
    ['nope', {}, 'not registered'],
    ['cache', {}, 'needs a subcommand'],
    ['quant', {}, 'url is required'],
    ['quant', { url: 'a', other: 1 }, 'no option other'],
    ['quant', { url: 'a'.repeat(21) }, '1 to 20 characters'],
    ['quant', { url: 'a', format: 'awq' }, 'one of gguf'],
    ['quant', { url: 'a', bits: 9 }, 'from 1 to 8'],
    ['quant', { url: 'a', bits: 4.5 }, 'type Integer'],
  ]) {
    await expect(discord.command(member, name, values)).rejects.toThrow(reason);
  }
  const stale = await receive(() => discord.command(member, 'quant', { bits: 9 }, { unchecked: true }));
  expect(stale.interaction.options.getInteger('bits')).toBe(9);
  const nested = await receive(() => discord.command(member, 'cache prune'));
  expect(nested.interaction.options.getSubcommand()).toBe('prune');
});

test('a command can come from a DM or another server', async () => {
  const { discord, member, receive } = await connect();
  for (const guildId of [null, '42']) {
    const { interaction, result } = await receive(() => discord.command(member, 'ping', {}, { guildId }));
    expect([interaction.guildId, interaction.user.id]).toEqual([guildId, member.id]);
    await interaction.reply('Not here');
    expect((await result).reply.channelId).not.toBe(discord.channelId);
  }
});

test('a click can update its message, at once or after deferring', async () => {
  const { discord, member, channel, receive } = await connect();
  await channel.send({ content: 'Running', components: [row(button('cancel:1', 'Cancel'))] });
  const [message] = discord.messages();

  const first = await receive(() => discord.click(member, message, 'Cancel'));
  expect(first.interaction.customId).toBe('cancel:1');
  await first.interaction.update('Stopping');
  expect((await first.result).reply).toBe(message);

  const second = await receive(() => discord.click(member, message, 'cancel:1'));
  await second.interaction.deferUpdate();
  const contentWhenResolved = second.result.then(({ reply }) => reply.content);
  await second.interaction.editReply({ content: 'Stopped', components: [] });
  expect(await contentWhenResolved).toBe('Stopped');
  await expect(discord.click(member, message, 'Cancel')).rejects.toThrow('No button "Cancel"');
});

test('autocomplete takes at most 25 choices of at most 100 characters', async () => {
  const { discord, member, receive } = await connect();
  const { interaction, result } = await receive(() => discord.autocomplete(member, 'quant', 'url', { url: 'qw' }));
  const choice = { name: 'Qwen', value: 'qwen' };
  expect(interaction.options.getFocused()).toBe('qw');
  expect(await codeOf(interaction.respond(Array(26).fill(choice)))).toBe(50035);
  expect(await codeOf(interaction.respond([{ name: 'a', value: 'a'.repeat(101) }]))).toBe(50035);
  await interaction.respond([choice]);
  expect(await result).toEqual([choice]);
  await expect(discord.autocomplete(member, 'quant', 'bits')).rejects.toThrow('no autocomplete');
});

test('malformed commands are not registered', async () => {
  const { discord, client } = await connect();
  const option = { type: 3, name: 'a', description: 'a' };
  const choices = Array(25).fill({ name: 'n'.repeat(100), value: 'v'.repeat(100) });
  const route = Routes.applicationGuildCommands(discord.env.CLIENT_ID, discord.env.GUILD_ID);
  const register = (fields) => codeOf(client.rest.put(route, { body: [{ name: 'a', description: 'a', ...fields }] }));
  for (const fields of [
    { name: 'Quant' },
    { name: 'two words' },
    { description: undefined },
    { options: [option, option] },
    { options: [option, { ...option, name: 'b', required: true }] },
    { options: [{ ...option, choices, autocomplete: true }] },
    { options: ['a', 'b'].map((name) => ({ ...option, name, choices })) },
  ]) {
    expect(await register(fields), JSON.stringify(fields)).toBe(50035);
  }
  expect(await register({ options: [{ ...option, choices }] })).toBe('accepted');
  expect(discord.commands.map(({ name }) => name)).toEqual(['quant', 'cache', 'ping', 'a']);
});

test('bodies are also checked against an OpenAPI description, if the file exists', async () => {
  const openApiFile = join(scratchDir(), 'openapi.json');
  expect(await codeOf((await connect({ openApiFile })).channel.send('Too long'))).toBe('accepted');

  const schema = { properties: { content: { maxLength: 3 } } };
  const post = { requestBody: { content: { 'application/json': { schema } } } };
  writeFileSync(openApiFile, JSON.stringify({ paths: { '/channels/{channel_id}/messages': { post } } }));
  const { discord, channel } = await connect({ openApiFile });
  expect(await codeOf(channel.send('Yes'))).toBe('accepted');
  expect(await codeOf(channel.send('Too long'))).toBe(50035);
  expect(discord.violations).toEqual([expect.stringContaining('body/content must NOT have more than 3')]);
});
