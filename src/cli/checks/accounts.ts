import { DiscordAPIError, Routes } from 'discord.js';
import { fetchApplication, inviteLink } from '../../discord/account.js';
import { restWithoutRetries } from '../../discord/connection.js';
import { checkWriteAccess } from '../../hub/repos/account.js';
import type { HubClient } from '../../hub/http/client.js';
import type { Check } from '../../support/check.js';
import { Refusal, keepRefusal } from '../../support/errors.js';
import { plural } from '../../support/format.js';
import type { Settings } from '../../support/settings.js';

export async function checkDiscord(settings: Settings): Promise<Check[]> {
  const { BOT_TOKEN, CLIENT_ID, GUILD_ID } = settings;
  const name = 'Discord';
  if (BOT_TOKEN === undefined || GUILD_ID === undefined) {
    const fix = 'Set both in .env, as .env.example explains. Only the bot needs them; quant and plan do not.';
    return [{ name, status: 'fail', detail: 'BOT_TOKEN or GUILD_ID is not set', fix }];
  }
  const rest = restWithoutRetries(settings).setToken(BOT_TOKEN);
  const application = await fetchApplication(rest);
  if (CLIENT_ID !== undefined && CLIENT_ID !== application.id) {
    const detail = `BOT_TOKEN belongs to application ${application.id}, not to CLIENT_ID`;
    return [{ name, status: 'fail', detail, fix: 'Correct one of them.' }];
  }
  try {
    await rest.get(Routes.guild(GUILD_ID));
    return [{ name, status: 'ok', detail: `${application.name} is in the server` }];
  } catch (error) {
    if (!(error instanceof DiscordAPIError)) throw error;
    const detail = `${application.name} is not in server ${GUILD_ID}`;
    return [{ name, status: 'fail', detail, fix: `Invite it: ${inviteLink(application.id, settings)}` }];
  }
}

export async function checkHub(hub: HubClient, { HF_ORG }: Settings): Promise<Check[]> {
  const name = 'Hugging Face';
  const access = await checkWriteAccess(hub, HF_ORG).catch(keepRefusal);
  // The operator's advice says what is wrong with the token, which the summary keeps from members.
  if (access instanceof Refusal) return [{ name, status: 'fail', detail: access.operatorAdvice ?? access.message }];
  return [{ name, status: 'ok', detail: `signed in as ${access.user}, publishing to ${access.namespace}` }];
}

export function checkAdmins({ ADMIN_IDS, ADMIN_ROLE_IDS }: Settings): Check {
  const detail = `${plural(ADMIN_IDS.length, 'member')} and ${plural(ADMIN_ROLE_IDS.length, 'role')}`;
  if (ADMIN_IDS.length + ADMIN_ROLE_IDS.length > 0) return { name: 'Admins', status: 'ok', detail };
  const fix = 'Set ADMIN_IDS or ADMIN_ROLE_IDS.';
  return { name: 'Admins', status: 'warn', detail: 'none, so nobody can steer the queue', fix };
}
