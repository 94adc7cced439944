import { once } from 'node:events';
import { Client, GatewayIntentBits } from 'discord.js';
import { onTestFinished } from 'vitest';
import { startDiscord } from '../../scripts/sandbox/discord/index.js';

export const COMMANDS = [
  {
    name: 'quant',
    description: 'Quantize a model',
    default_member_permissions: '32',
    options: [
      { type: 3, name: 'url', description: 'Model', required: true, autocomplete: true, max_length: 20 },
      { type: 3, name: 'format', description: 'Format', choices: [{ name: 'GGUF', value: 'gguf' }] },
      { type: 4, name: 'bits', description: 'Bits', min_value: 1, max_value: 8 },
      { type: 6, name: 'user', description: 'For whom' },
    ],
  },
  { name: 'cache', description: 'Cache', options: [{ type: 1, name: 'prune', description: 'Prune' }] },
  { name: 'ping', description: 'Ping' },
];

/** Without the OpenAPI file unless asked, so that tests prove the sandbox's own rules. */
export async function sandbox(options = {}) {
  const discord = await startDiscord({ openApiFile: null, bucketWindowMs: 1, ...options });
  onTestFinished(() => discord.close());
  return discord;
}

export function clientFor(discord, { rest = {}, ...options } = {}) {
  const client = new Client({
    intents: [GatewayIntentBits.Guilds, GatewayIntentBits.GuildMessages],
    rest: { api: discord.env.DISCORD_API_URL, offset: 0, ...rest },
    ...options,
  });
  onTestFinished(() => client.destroy());
  return client;
}

/** A sandbox with a signed-in discord.js client that has registered `COMMANDS`. */
export async function connect(serverOptions = {}, clientOptions = {}) {
  const discord = await sandbox(serverOptions);
  const client = clientFor(discord, clientOptions);
  await Promise.all([once(client, 'clientReady'), client.login(discord.env.BOT_TOKEN)]);
  await client.application.commands.set(COMMANDS);
  const member = discord.addMember('ada');

  /** Starts a member's action, and returns the bot's side of it with the member's pending result. */
  async function receive(act = () => discord.command(member, 'ping')) {
    const arrived = once(client, 'interactionCreate');
    const result = act();
    result.catch(() => {});
    const [interaction] = await arrived;
    return { interaction, result };
  }

  return { discord, client, member, receive, channel: client.channels.cache.get(discord.channelId) };
}

export const button = (id, label = id) => ({ type: 2, style: 1, custom_id: id, label });
export const row = (...components) => ({ type: 1, components });
export const codeOf = (promise) =>
  promise.then(
    () => 'accepted',
    (error) => error.code ?? error.status ?? error,
  );
