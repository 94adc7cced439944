import { access, constants } from 'node:fs/promises';
import { dirname } from 'node:path';
import { DiscordAPIError, REST, Routes } from 'discord.js';
import { fetchApplication, inviteLink } from '../discord/account.js';
import { checkWriteAccess } from '../hub/account.js';
import type { HubClient } from '../hub/client.js';
import type { Check } from '../support/check.js';
import { readEnvironment } from '../support/environment.js';
import { toProblem } from '../support/errors.js';
import { exists, freeDiskBytes } from '../support/files.js';
import { formatBytes, plural } from '../support/format.js';
import { createLog } from '../support/log.js';
import { type Settings, parseSettings, secretsOf } from '../support/settings.js';
import { createCore } from './core.js';
import type { Report } from './output.js';

const MARKS = { ok: '✓', warn: '!', fail: '✗' };
/** A 7B model's source, work and output. */
const COMFORTABLE_DISK_BYTES = 50e9;

export async function doctor(): Promise<Report> {
  const settings = parseSettings(await readEnvironment());
  const core = createCore(settings, createLog({ level: 'error', secrets: secretsOf(settings) }));
  const groups = await Promise.all([
    attempt('Discord', () => checkDiscord(settings)),
    attempt('Hugging Face', () => checkHub(core.hub, settings)),
    Promise.resolve([checkAdmins(settings)]),
    attempt('Data folder', () => checkFolder('Data folder', settings.DATA_DIR, 1e8)),
    attempt('Workspace', () => checkFolder('Workspace', settings.WORKSPACE_DIR, COMFORTABLE_DISK_BYTES)),
    ...Object.values(core.engines).map((engine) => attempt(engine.format, () => engine.diagnose())),
  ]);
  const checks = groups.flat();

  const failed = checks.filter((check) => check.status === 'fail');
  const lines = checks.map(
    ({ status, name, detail, fix }) => `${MARKS[status]} ${name}: ${detail}${fix ? `\n    ${fix}` : ''}`,
  );
  const verdict =
    failed.length === 0
      ? 'Ready to start.'
      : `${plural(failed.length, 'problem')} to mend: ${failed.map((it) => it.name).join(', ')}.`;
  const json = {
    ok: failed.length === 0,
    checks,
    ...(failed.length > 0 && { error: { code: 'checks_failed', message: verdict } }),
  };
  return { text: `${lines.join('\n')}\n\n${verdict}`, json };
}

/** A problem's message already says how to mend it. */
function attempt(name: string, check: () => Promise<Check[]>): Promise<Check[]> {
  return check().catch((error: unknown) => [{ name, status: 'fail', detail: toProblem(error).message }]);
}

async function checkDiscord({ BOT_TOKEN, CLIENT_ID, GUILD_ID, DISCORD_API_URL }: Settings): Promise<Check[]> {
  const name = 'Discord';
  if (BOT_TOKEN === undefined || GUILD_ID === undefined) {
    const fix = 'Set both in .env, as .env.example explains. Only the bot needs them; quant and plan do not.';
    return [{ name, status: 'fail', detail: 'BOT_TOKEN or GUILD_ID is not set', fix }];
  }
  const rest = new REST({ api: DISCORD_API_URL, retries: 0 }).setToken(BOT_TOKEN);
  const application = await fetchApplication(rest);
  if (CLIENT_ID !== undefined && CLIENT_ID !== application.id) {
    return [
      {
        name,
        status: 'fail',
        detail: `BOT_TOKEN belongs to application ${application.id}, not to CLIENT_ID`,
        fix: 'Correct one of them.',
      },
    ];
  }
  try {
    await rest.get(Routes.guild(GUILD_ID));
    return [{ name, status: 'ok', detail: `${application.name} is in the server` }];
  } catch (error) {
    if (!(error instanceof DiscordAPIError)) throw error;
    return [
      {
        name,
        status: 'fail',
        detail: `${application.name} is not in server ${GUILD_ID}`,
        fix: `Invite it: ${inviteLink(application.id)}`,
      },
    ];
  }
}

async function checkHub(hub: HubClient, { HF_ORG }: Settings): Promise<Check[]> {
  const { user, namespace } = await checkWriteAccess(hub, HF_ORG);
  return [{ name: 'Hugging Face', status: 'ok', detail: `signed in as ${user}, publishing to ${namespace}` }];
}

function checkAdmins({ ADMIN_IDS, ADMIN_ROLE_IDS }: Settings): Check {
  const detail = `${plural(ADMIN_IDS.length, 'member')} and ${plural(ADMIN_ROLE_IDS.length, 'role')}`;
  if (ADMIN_IDS.length + ADMIN_ROLE_IDS.length > 0) return { name: 'Admins', status: 'ok', detail };
  return {
    name: 'Admins',
    status: 'warn',
    detail: 'none, so nobody can steer the queue',
    fix: 'Set ADMIN_IDS or ADMIN_ROLE_IDS.',
  };
}

async function checkFolder(name: string, dir: string, wantedBytes: number): Promise<Check[]> {
  let nearest = dir;
  while (!(await exists(nearest))) nearest = dirname(nearest);
  if (
    !(await access(nearest, constants.W_OK).then(
      () => true,
      () => false,
    ))
  ) {
    return [
      { name, status: 'fail', detail: `${dir} cannot be written`, fix: 'Change its owner, or choose another folder.' },
    ];
  }
  const freeBytes = await freeDiskBytes(dir);
  const detail = `${dir}, ${formatBytes(freeBytes)} free`;
  if (freeBytes >= wantedBytes) return [{ name, status: 'ok', detail }];
  return [
    { name, status: 'warn', detail, fix: `Free up to ${formatBytes(wantedBytes)}, or move it to a larger disk.` },
  ];
}
