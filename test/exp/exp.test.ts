import { expect, onTestFinished, test } from 'vitest';
import { Accounts, MAX_BALANCE } from '../../src/exp/accounts.js';
import { ChatExp } from '../../src/exp/chat.js';
import { Leaderboard, byExpEarned } from '../../src/exp/leaderboard.js';
import { priceOf } from '../../src/exp/prices.js';
import { Store } from '../../src/store/store.js';
import { parseSettings } from '../../src/support/settings.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';

async function open(environment = {}) {
  const store = await Store.open(scratchDir(), { log: silentLog });
  onTestFinished(() => store.close());
  const chat = new ChatExp(store.members, parseSettings(environment));
  const say = (memberId, second) => chat.record({ memberId, channelIds: ['1'], at: second * 1000 });
  return { store, say, accounts: new Accounts(store, 10) };
}

test('a variant costs its price for each started ten billion parameters, and nothing if it exists', () => {
  expect([1e6, 10e9, 10e9 + 1, 70.6e9].map((parameters) => priceOf({}, parameters, 10))).toEqual([10, 10, 20, 80]);
  expect(priceOf({ result: {} }, 70e9, 10)).toBe(0);
});

test("the cooldown is each member's own, and runs from the last message that earned", async () => {
  const { say, accounts } = await open();
  for (const [member, second] of [
    ['a', 0],
    ['b', 10],
    ['a', 29],
    ['a', 30],
    ['b', 39],
    ['a', 59],
  ])
    say(member, second);
  expect([accounts.earnedBy('a'), accounts.earnedBy('b')]).toEqual([2, 1]);
});

test('the daily cap is met exactly, and lifts at midnight UTC', async () => {
  const { say, accounts } = await open({ EXP_PER_MESSAGE: '3', EXP_DAILY_CAP: '7', EXP_COOLDOWN_SECONDS: '0' });
  for (const second of [0, 1, 2, 86_399]) say('a', second);
  expect(accounts.earnedBy('a')).toBe(7);
  say('a', 86_400);
  expect(accounts.balanceOf('a')).toBe(20);
});

test('a grant is entered once, with who and why, and stays within bounds', async () => {
  const { store, accounts } = await open();
  const grant = { key: 'k', memberId: 'a', amount: 5, by: 'admin', reason: 'thanks', ranked: false };
  expect([await accounts.grant(grant), await accounts.grant(grant)]).toEqual([15, 15]);
  expect(store.entriesOf('a')).toMatchObject([{ by: 'admin', reason: 'thanks' }]);
  expect(byExpEarned(store).size).toBe(0);
  await expect(accounts.grant({ ...grant, key: 'l', amount: -16 })).rejects.toMatchObject({ code: 'negative_balance' });
  await expect(accounts.grant({ ...grant, key: 'm', amount: MAX_BALANCE })).rejects.toMatchObject({
    code: 'balance_too_large',
  });
});

test('a new starting balance leaves existing members as they are', async () => {
  const { store, say } = await open();
  say('a', 0);
  const changed = new Accounts(store, 0);
  expect([changed.balanceOf('a'), changed.balanceOf('b')]).toEqual([11, 0]);
});

test('equal scores share a rank, and pages neither skip nor repeat anyone', () => {
  const board = new Leaderboard({
    values: [3, 9, 3, 7, 3, 1, 0],
    idAt: (index) => 'abcdefg'[index],
    indexOf: (id) => 'abcdefg'.indexOf(id),
  });
  const pages = [0, 2, 4, 6].flatMap((start) => board.slice(start, 2));
  expect(pages.map(({ memberId, rank }) => `${memberId}${rank}`)).toEqual(['b1', 'd2', 'a3', 'c3', 'e3', 'f6']);
  expect(board.find('e').rank).toBe(3);
});

test('thousands of members are saved whole and ranked, with those who join during the write', async () => {
  const dir = scratchDir();
  const store = await Store.open(dir, { log: silentLog });
  const join = (index) => {
    store.members.enrol(`m${index}`, 0);
    store.members.addChatExp('2026-01-01', `m${index}`, index);
  };
  for (let index = 1; index <= 9000; index++) join(index);
  const saving = store.members.save();
  await new Promise(setImmediate);
  join(9001);
  await Promise.all([saving, store.close()]);
  const board = byExpEarned(await Store.open(dir, { log: silentLog, readOnly: true }));
  expect([board.size, board.find('m1').rank]).toEqual([9001, 9001]);
  expect(board.slice(0, 2).map(({ memberId }) => memberId)).toEqual(['m9001', 'm9000']);
});
