import { once } from 'node:events';
import { ActivityType, GatewayIntentBits } from 'discord.js';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { clientFor, codeOf, COMMANDS, connect, sandbox } from './discord-client.js';

const next = (client, event) => new Promise((resolve) => client.once(event, resolve));

test('a wrong token fails at sign-in, and a revoked one ends the session with 4004', async () => {
  const { discord, client, channel } = await connect();
  expect(await codeOf(clientFor(discord).login('wrong'))).toBe('TokenInvalid');
  discord.revokeToken();
  expect((await next(client, 'shardDisconnect')).code).toBe(4004);
  await expect(channel.send('a')).rejects.toMatchObject({ status: 401 });
});

test('a privileged intent is refused with 4014', async () => {
  const discord = await sandbox();
  const client = clientFor(discord, { intents: [GatewayIntentBits.MessageContent] });
  const closed = next(client, 'shardDisconnect');
  await expect(client.login(discord.env.BOT_TOKEN)).rejects.toThrow('disallowed intents');
  expect((await closed).code).toBe(4014);
  expect(discord.violations).toEqual([expect.stringContaining('privileged')]);
});

test('chat reaches only a client with the Guild Messages intent', async () => {
  const { discord, client, member, receive } = await connect({}, { intents: [GatewayIntentBits.Guilds] });
  const heard = [];
  client.on('messageCreate', (message) => heard.push(message));
  discord.chat(member);
  await receive();
  expect(heard).toEqual([]);
});

test('a burst of 1,000 chat events arrives whole, in order and without content', async () => {
  const { discord, client, member, receive } = await connect();
  const heard = [];
  client.on('messageCreate', ({ id, author, content }) => heard.push([id, author.id, content]));
  const ids = Array.from({ length: 1000 }, () => discord.chat(member));
  await receive();
  expect(heard).toEqual(ids.map((id) => [id, member.id, '']));
});

test('events during an outage are replayed on resume', async () => {
  const { discord, client, member, channel } = await connect();
  const heard = [];
  client.on('messageCreate', ({ id }) => heard.push(id));
  discord.setOutage(true);
  const missed = [discord.chat(member), discord.chat(member)];
  await expect(channel.send('a')).rejects.toMatchObject({ status: 503 });
  expect((await next(client, 'shardError')).message).toContain('503');
  discord.setOutage(false);
  await next(client, 'shardResume');
  expect(heard).toEqual(missed);
});

test('a session that has timed out cannot be resumed', async () => {
  const { discord, client } = await connect();
  const refused = new Promise((resolve) =>
    client.on('debug', (line) => /invalid session/i.test(line) && resolve(line)),
  );
  discord.dropGateway(4009);
  expect(await refused).toContain('will attempt to resume: false');
});

test('presence is recorded, five times in 20 s at most', async () => {
  const { discord, client } = await connect();
  for (let percent = 0; percent < 6; percent++) {
    client.user.setPresence({ status: 'dnd', activities: [{ type: ActivityType.Custom, name: `${percent}%` }] });
  }
  expect(await discord.until(() => discord.violations[0])).toContain('presence');
  expect(discord.presences).toEqual([0, 1, 2, 3, 4].map((percent) => ({ status: 'dnd', text: `${percent}%` })));
});

test('a bot that is not in the server cannot register there until it is invited', async () => {
  const discord = await sandbox({ botInGuild: false });
  const client = clientFor(discord);
  await Promise.all([once(client, 'clientReady'), client.login(discord.env.BOT_TOKEN)]);
  const register = () => client.application.commands.set(COMMANDS, discord.env.GUILD_ID);
  expect(await codeOf(register())).toBe(50001);
  discord.addBotToGuild();
  expect((await next(client, 'guildCreate')).id).toBe(discord.env.GUILD_ID);
  await expect(discord.ready(20)).rejects.toThrow('commands -> 403');
  await register();
  await discord.ready();
});

test('a killed bot is not ready, and its successor is', async () => {
  const discord = await sandbox();
  const script = `
    const client = new (require('discord.js').Client)({ intents: 1, rest: { api: process.env.DISCORD_API_URL } });
    client.on('clientReady', () => client.application.commands.set([{ name: 'ping', description: 'Ping' }]));
    client.login(process.env.BOT_TOKEN);`;
  const bot = execa(process.execPath, ['-e', script], { env: discord.env, reject: false });
  onTestFinished(() => void bot.kill('SIGKILL'));
  await discord.ready();
  bot.kill('SIGKILL');
  await expect(discord.ready(100)).rejects.toThrow('the bot to connect');

  const client = clientFor(discord);
  client.on('interactionCreate', (interaction) => interaction.reply('Back'));
  await Promise.all([client.login(discord.env.BOT_TOKEN), discord.ready()]);
  expect((await discord.command(discord.addMember('ada'), 'ping')).reply.content).toBe('Back');
});
