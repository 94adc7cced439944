import { z } from 'zod';
import type { Entry } from '../store/schemas.js';
import type { Store } from '../store/store.js';
import { Refusal, messageOf } from '../support/errors.js';
import { truncate } from '../support/format.js';
import { decodeText } from '../support/text.js';

const MAX_PROBLEMS_SHOWN = 10;
const MAX_EXP = 1_000_000_000;
/** This many grants fill one archive document. */
const GRANTS_AT_ONCE = 400;

const expSchema = z
  .union([
    z.number(),
    z
      .string()
      .regex(/^\s*\d+\s*$/)
      .transform(Number),
  ])
  .pipe(z.int().min(0).max(MAX_EXP));

/** Reads BlockQuant's `users.json` as EXP by member. One bad entry refuses the whole file. */
export function parseUsers(bytes: Uint8Array): Map<string, number> {
  const invalid = (why: string): Refusal => new Refusal('invalid_import', `Nothing was imported. users.json ${why}`);
  let json: unknown;
  try {
    json = JSON.parse(decodeText(bytes));
  } catch (error) {
    throw invalid(`is not valid JSON (${messageOf(error)}). Fix it, or use a backup.`);
  }
  const users = z.record(z.string(), z.unknown()).safeParse(json).data;
  if (!users) throw invalid('should look like {"<member id>": {"exp": 12}}.');

  const balances = new Map<string, number>();
  const problems = [];
  for (const [key, user] of Object.entries(users)) {
    const id = key.trim();
    const exp = z.object({ exp: expSchema }).safeParse(user).data?.exp;
    if (!/^\d{1,20}$/.test(id)) problems.push(`${JSON.stringify(truncate(key, 40))} is not a Discord id`);
    else if (exp === undefined) problems.push(`${id} needs an "exp" that is a whole number from 0 to ${MAX_EXP}`);
    else if (balances.has(id)) problems.push(`${id} is listed twice`);
    else balances.set(id, exp);
  }
  if (problems.length === 0) return balances;
  const lines = problems.slice(0, MAX_PROBLEMS_SHOWN).map((it) => `\n  - ${it}`);
  throw invalid(`needs fixing:${lines.join('')}`);
}

/** Grants each member their old balance as earned EXP, only once. Returns the new grants. */
export async function importBalances(
  store: Store,
  balances: Map<string, number>,
  startingBalance: number,
): Promise<Entry[]> {
  const known = new Set(store.grants().map((grant) => grant.id));
  const terms = { kind: 'grant', by: 'import', reason: 'from BlockQuant', ranked: true, at: Date.now() } as const;
  const grants = [...balances]
    .map(([memberId, amount]): Entry => ({ ...terms, id: `grant:blockquant:${memberId}`, memberId, amount }))
    .filter((grant) => grant.amount > 0 && !known.has(grant.id));

  for (const { memberId } of grants) store.members.enrol(memberId, startingBalance);
  await store.members.save();
  for (let start = 0; start < grants.length; start += GRANTS_AT_ONCE) {
    await store.update(({ ledger }) => ledger.push(...grants.slice(start, start + GRANTS_AT_ONCE)));
    await store.archiveWhere(() => false);
  }
  return grants;
}
