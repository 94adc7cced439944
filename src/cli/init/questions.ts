import { DiscordAPIError, type REST, Routes } from 'discord.js';
import { z } from 'zod';
import { fetchApplication, inviteLink } from '../../discord/account.js';
import { restWithoutRetries } from '../../discord/connection.js';
import { checkWriteAccess } from '../../hub/repos/account.js';
import { Failure, Refusal, hasCode } from '../../support/errors.js';
import { createLog } from '../../support/log.js';
import { type Settings, settingsSchema } from '../../support/settings.js';
import { createCore } from '../core.js';
import type { Prompt } from './prompt.js';

const serversSchema = z.array(z.object({ id: z.string(), name: z.string() }));

/** Asks for what the bot cannot start without, and checks each answer with its service. */
export async function askSettings(prompt: Prompt, current: Settings): Promise<Record<string, string>> {
  const rest = restWithoutRetries(current);
  const { BOT_TOKEN, applicationId } = await askBotToken(prompt, current, rest);
  const GUILD_ID = await askServer(prompt, current, rest, applicationId);
  const ADMIN_IDS = await askAdmins(prompt, current, rest);
  const HF_TOKEN = await askHubToken(prompt, current);
  return { BOT_TOKEN, GUILD_ID, ADMIN_IDS, HF_TOKEN, ...(current.CLIENT_ID && { CLIENT_ID: applicationId }) };
}

function askBotToken(
  prompt: Prompt,
  current: Settings,
  rest: REST,
): Promise<{ BOT_TOKEN: string; applicationId: string }> {
  prompt.say('Create an application at https://discord.com/developers/applications, and copy its token under Bot.');
  return prompt.ask({
    text: 'Discord bot token',
    secret: true,
    fallback: current.BOT_TOKEN,
    async accept(token) {
      if (!/^[!-~]+$/.test(token)) throw badAnswer('That is not a token. Paste it whole, with nothing around it.');
      const { id, name } = await fetchApplication(rest.setToken(token)).catch((error: unknown) => {
        throw hasCode(error, 'bot_token_invalid')
          ? badAnswer('Discord rejected it. Bot > Reset Token makes one.')
          : error;
      });
      prompt.say(`✓ Signed in as ${name}.`);
      return { BOT_TOKEN: token, applicationId: id };
    },
  });
}

async function askServer(prompt: Prompt, current: Settings, rest: REST, applicationId: string): Promise<string> {
  const invite = `Invite it: ${inviteLink(applicationId, current)}`;
  const list = async (): Promise<z.infer<typeof serversSchema>> =>
    serversSchema.parse(await rest.get(Routes.userGuilds()).catch(unreachable));
  const onlyOf = (servers: { id: string }[]): string | undefined => (servers.length === 1 ? servers[0]?.id : undefined);
  const lines = (servers: z.infer<typeof serversSchema>): string =>
    servers.map(({ id, name }) => `\n  ${id}  ${name}`).join('');

  const found = await list();
  prompt.say(found.length > 0 ? `\nThe bot is in:${lines(found)}` : `\nThe bot is in no server yet. ${invite}`);
  return prompt.ask({
    text: found.length > 0 ? 'Server id' : "Press Enter once it has joined, or give the server's id",
    fallback: current.GUILD_ID ?? onlyOf(found),
    async accept(answer) {
      const servers = await list();
      const id = answer || onlyOf(servers);
      if (id === undefined)
        throw badAnswer(servers.length > 0 ? `Choose one:${lines(servers)}` : `It has not joined yet. ${invite}`);
      checkForm('GUILD_ID', id);
      const server = servers.find((it) => it.id === id);
      prompt.say(server ? `✓ It will serve ${server.name}.` : `! The bot is not in that server yet. ${invite}`);
      return id;
    },
  });
}

function askAdmins(prompt: Prompt, current: Settings, rest: REST): Promise<string> {
  prompt.say('\nAdmins steer the queue. In Developer Mode, right-click a name and choose Copy User ID.');
  return prompt.ask({
    text: "Admins' user ids, separated by commas",
    fallback: current.ADMIN_IDS.join(','),
    async accept(answer) {
      checkForm('ADMIN_IDS', answer);
      const ids = settingsSchema.shape.ADMIN_IDS.parse(answer);
      for (const id of ids) {
        const user = await rest.get(Routes.user(id)).catch((error: unknown) => {
          if (error instanceof DiscordAPIError) throw badAnswer(`Discord knows no user ${id}.`);
          return unreachable(error);
        });
        prompt.say(`✓ ${z.object({ username: z.string() }).parse(user).username} is an admin.`);
      }
      if (ids.length + current.ADMIN_ROLE_IDS.length === 0) prompt.say('! No admins until you set ADMIN_IDS.');
      return ids.join(',');
    },
  });
}

function askHubToken(prompt: Prompt, current: Settings): Promise<string> {
  prompt.say('\nCreate a token with write access at https://huggingface.co/settings/tokens.');
  return prompt.ask({
    text: 'Hugging Face token',
    secret: true,
    fallback: current.HF_TOKEN,
    async accept(HF_TOKEN) {
      checkForm('HF_TOKEN', HF_TOKEN);
      const log = createLog({ level: 'error', secrets: [HF_TOKEN] });
      const { hub } = createCore({ ...current, HF_TOKEN }, log);
      const { user, namespace } = await checkWriteAccess(hub.withShortRetries(), current.HF_ORG);
      prompt.say(`✓ Signed in as ${user}, publishing to ${namespace}.`);
      return HF_TOKEN;
    },
  });
}

/** The answer is never echoed, since it may be a token given to the wrong question. */
function checkForm(name: keyof Settings, answer: string): void {
  const issue = settingsSchema.shape[name].safeParse(answer).error?.issues[0];
  if (issue) throw badAnswer(`It ${issue.message}.`);
}

function badAnswer(message: string): Refusal {
  return new Refusal('wrong_answer', message);
}

function unreachable(cause: unknown): never {
  throw new Failure('discord_unreachable', 'Discord did not answer. Check the network, and try again.', { cause });
}
