import { FORMAT_NAMES } from '../formats/index.js';
import { listGpus } from '../process/gpus.js';
import { checkTemplate } from '../publishing/card/check.js';
import type { Check } from '../support/check.js';
import { readEnvironment } from '../support/environment.js';
import { messageOf, toProblem } from '../support/errors.js';
import { plural } from '../support/format.js';
import { type Settings, salvageSettings } from '../support/settings.js';
import { checkAdmins, checkDiscord, checkHub } from './checks/accounts.js';
import { checkDevices, checkFolder } from './checks/machine.js';
import { checkRedis } from './checks/redis.js';
import { checkSettings } from './checks/settings.js';
import { writeSmokeReport } from './checks/smoke-report.js';
import { SMOKE, type SmokeRun, runSmokeTests } from './checks/smoke.js';
import { checkTexts } from './checks/texts.js';
import { createCore } from './core.js';
import type { Report } from './output.js';
import { logFor } from './settings.js';

const MARKS = { ok: '✓', warn: '!', fail: '✗' };
/** Enough for a 7B model's source, work and output. */
const COMFORTABLE_DISK_BYTES = 50e9;
const WORKER_ONLY: Check = { name: 'Discord', status: 'ok', detail: 'no BOT_TOKEN, so this is checked as a worker' };

export async function doctor({ smoke }: { smoke?: boolean }): Promise<Report> {
  const { settings, invalid } = salvageSettings(await readEnvironment());
  const log = logFor(settings, 'error');
  const core = createCore(settings, log);

  // A check is skipped if its setting is invalid, as the default could send a token to the wrong host.
  const attempt = async (name: string, needs: (keyof Settings)[], check: () => Promise<Check[]>): Promise<Check[]> => {
    const unmet = needs.filter((setting) => invalid.has(setting));
    if (unmet.length > 0) return [{ name, status: 'warn', detail: `not checked without a valid ${unmet.join(', ')}` }];
    // A problem's message already says how to fix it.
    return check().catch((error: unknown) => [{ name, status: 'fail', detail: core.redact(toProblem(error).message) }]);
  };

  const { REDIS_URL, BOT_TOKEN } = settings;
  const isWorker = REDIS_URL !== undefined && BOT_TOKEN === undefined;
  const groups = await Promise.all([
    checkSettings(settings),
    isWorker
      ? [WORKER_ONLY]
      : attempt('Discord', ['CLIENT_ID', 'GUILD_ID', 'DISCORD_API_URL'], () => checkDiscord(settings)),
    attempt('Hugging Face', ['HF_TOKEN', 'HF_ORG', 'HF_ENDPOINT'], () => checkHub(core.hub, settings)),
    isWorker ? [] : attempt('Admins', ['ADMIN_IDS', 'ADMIN_ROLE_IDS'], () => Promise.resolve([checkAdmins(settings)])),
    isWorker ? [] : attempt('Data folder', [], () => checkFolder('Data folder', settings.DATA_DIR, 1e8)),
    REDIS_URL ? checkRedis(REDIS_URL, settings.WORKER_TIMEOUT_MS, log) : [],
    attempt('Workspace', [], () => checkFolder('Workspace', settings.WORKSPACE_DIR, COMFORTABLE_DISK_BYTES)),
    checkTemplate(settings.CARD_TEMPLATE),
    checkTexts(settings),
    ...FORMAT_NAMES.map((format) => attempt(format, [], () => core.engines(format).diagnose())),
    attempt('GPU_DEVICES', ['GPU_DEVICES', 'CONCURRENT_JOBS'], async () => checkDevices(settings, await listGpus())),
  ]);
  let runs: SmokeRun[] = [];
  const checkSmoke = async (): Promise<Check[]> =>
    (runs = await runSmokeTests(settings, log)).map(({ check }) => check);
  if (smoke) groups.push(await attempt(SMOKE, ['GPU_DEVICES'], checkSmoke));

  const fix = 'Fix it in .env, as .env.example explains.';
  const mistakes = [...invalid].map(([name, detail]): Check => ({ name, status: 'fail', detail, fix }));
  const checks = [...mistakes, ...groups.flat()];
  if (!smoke) return reportOf(checks);
  const name = 'Report';
  try {
    const report = await writeSmokeReport(checks, runs, core.redact);
    const detail = `${report} holds no secrets, and can be attached to a bug report`;
    return reportOf([...checks, { name, status: 'ok', detail }], report);
  } catch (error) {
    const detail = `it could not be written (${messageOf(error)})`;
    return reportOf([
      ...checks,
      { name, status: 'warn', detail, fix: 'Run this from a folder that you can write to.' },
    ]);
  }
}

function reportOf(checks: Check[], report?: string): Report {
  const failed = checks.filter((check) => check.status === 'fail');
  const lines = checks.map(
    ({ status, name, detail, fix }) => `${MARKS[status]} ${name}: ${detail}${fix ? `\n    ${fix}` : ''}`,
  );
  const verdict =
    failed.length === 0
      ? 'Ready to start.'
      : `${plural(failed.length, 'problem')} to fix: ${failed.map((it) => it.name).join(', ')}.`;
  const json = {
    ok: failed.length === 0,
    checks,
    report,
    ...(failed.length > 0 && { error: { code: 'checks_failed', message: verdict } }),
  };
  return { text: `${lines.join('\n')}\n\n${verdict}`, json };
}
