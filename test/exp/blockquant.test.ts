import { expect, test } from 'vitest';
import { audit } from '../../src/exp/audit.js';
import { importBalances, parseUsers } from '../../src/exp/blockquant.js';
import { byExpEarned } from '../../src/exp/leaderboard.js';
import { Store } from '../../src/store/store.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';

const clean = JSON.stringify({ 11: { exp: 12, lastQuant: 0 }, 22: { exp: 0, lastQuant: 5 }, 33: { exp: 40 } }, null, 2);

test('old balances become grants that count towards rank, and a second run changes nothing', async () => {
  const dir = scratchDir();
  for (const [text, added] of [
    [clean, 2],
    [clean, 0],
    [clean.replace('12', '99'), 0],
  ]) {
    const store = await Store.open(dir, { log: silentLog });
    expect(await importBalances(store, parseUsers(Buffer.from(text)), 10)).toHaveLength(added);
    expect(await audit(store)).toEqual({
      jobCount: 0,
      problems: [],
      members: { 11: { balance: 22, earned: 12 }, 33: { balance: 50, earned: 40 } },
    });
    expect(byExpEarned(store).find('11')).toMatchObject({ score: 12, rank: 2 });
    await store.close();
  }
});

test.each([
  ['a byte-order mark', Buffer.from(`\uFEFF${clean}`)],
  ['UTF-16 and CRLF', Buffer.from(`\uFEFF${clean.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['a number in quotes', Buffer.from(clean.replace('12', '"12"'))],
])('a users.json with %s reads like a clean one', (_, bytes) => {
  expect([...parseUsers(bytes)]).toEqual([
    ['11', 12],
    ['22', 0],
    ['33', 40],
  ]);
});

test.each([
  ['', 'not valid JSON'],
  ['[]', 'should look like'],
  ['{"ann": {"exp": 1}}', '"ann" is not a Discord id'],
  ['{"1": {"exp": 1}, "2": {"exp": -1}}', '2 needs an "exp"'],
  ['{"1": {"exp": 1.5}}', '1 needs an "exp"'],
  ['{"1": null}', '1 needs an "exp"'],
])('%j is refused whole, naming the cause', (text, cause) => {
  expect(() => parseUsers(Buffer.from(text))).toThrow(cause);
});
