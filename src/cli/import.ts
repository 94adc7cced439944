import { readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { importBalances, parseUsers } from '../exp/blockquant.js';
import { Store } from '../store/store.js';
import { Refusal } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import { plural, sum } from '../support/format.js';
import type { Report } from './output.js';
import { loadSettings } from './settings.js';

const FILE = 'users.json';

export async function importFrom(dir: string): Promise<Report> {
  const { settings, log } = await loadSettings();
  const path = basename(dir) === FILE ? dir : join(dir, FILE);
  const bytes = await unlessMissing(readFile(path));
  if (!bytes) throw new Refusal('invalid_import', `There is no ${path}. Give BlockQuant's data folder.`);
  const balances = parseUsers(bytes);

  const store = await Store.open(settings.DATA_DIR, { log });
  const grants = await importBalances(store, balances, settings.EXP_STARTING_BALANCE).finally(() => store.close());
  const exp = sum(grants.map((grant) => grant.amount));
  const skipped = balances.size - grants.length;
  const json = { ok: true, imported: grants.length, exp, skipped };
  const rest = skipped > 0 ? ` Left as they are, having no EXP or being imported before: ${skipped}.` : '';
  return { text: `Imported ${exp} EXP for ${plural(grants.length, 'member')}.${rest}`, json };
}
