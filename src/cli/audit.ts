import { audit as auditStore } from '../exp/audit.js';
import { Store } from '../store/store.js';
import { Refusal } from '../support/errors.js';
import { exists } from '../support/files.js';
import { plural } from '../support/format.js';
import { type Report, columns } from './output.js';
import { loadSettings } from './settings.js';

export async function audit(): Promise<Report> {
  const { settings, log } = await loadSettings();
  if (!(await exists(settings.DATA_DIR))) {
    const message = `There is no data folder at ${settings.DATA_DIR}. Run this where the bot runs, or set DATA_DIR.`;
    throw new Refusal('no_data', message);
  }
  const store = await Store.open(settings.DATA_DIR, { log, readOnly: true });
  const { jobCount, problems, members } = await auditStore(store);

  const rows = Object.entries(members).map(([id, { balance, earned }]) => [id, String(balance), String(earned)]);
  const verdict =
    problems.length === 0
      ? `The ledger agrees with ${plural(jobCount, 'job')}.`
      : `${plural(problems.length, 'problem')}:\n${problems.join('\n')}`;
  const error = problems.length > 0 && { error: { code: 'ledger_mismatch', message: verdict } };
  const json = { ok: !error, members, ...error };
  return { text: `${columns([['Member', 'Balance', 'Earned'], ...rows])}\n\n${verdict}`, json };
}
