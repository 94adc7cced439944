import { expect, onTestFinished, test, vi } from 'vitest';
import { createToken } from '../../src/operations/manage-tokens.js';
import { createSignInLink, signIn } from '../../src/operations/sign-in.js';
import { HOUR_MS } from '../../src/support/time.js';
import { memberGate } from '../../src/web/gate.js';
import { MEMBER, OTHER, openServices } from '../operations/setup.js';

test('a crowd of readers is not looked up each time, but an admin and every change are', async () => {
  const { services } = await openServices({ WEB_URL: 'http://localhost', ADMIN_ROLE_IDS: '7' });
  const [ann, bob] = [await createToken(services, MEMBER, {}), await createToken(services, OTHER, {})];
  const members = { ann: { name: 'Ann', roleIds: [] }, bob: { name: 'Bob', roleIds: ['7'] } };
  const lookUp = vi.fn(async (id) => structuredClone(members[id]));
  const gate = memberGate(services, lookUp);
  const read = (token) => gate.identify({ token, isReading: true });
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());

  for (let count = 0; count < 50; count++) await read(ann);
  expect(lookUp).toHaveBeenCalledTimes(4);
  expect((await read(bob)).actor.isAdmin).toBe(true);
  members.bob.roleIds = [];
  expect((await read(bob)).actor.isAdmin).toBe(false);

  delete members.ann;
  await expect(gate.identify({ token: ann, isReading: false })).rejects.toMatchObject({ code: 'unauthorized' });
  delete members.bob;
  vi.advanceTimersByTime(2000);
  await expect(read(bob)).rejects.toMatchObject({ code: 'unauthorized' });
});

test('a link works for ten minutes, and its session for seven days', async () => {
  const { services } = await openServices({ WEB_URL: 'http://localhost' });
  const gate = memberGate(services, async () => ({ name: 'Ann', roleIds: [] }));
  const codeOf = async (actor) => new URL(await createSignInLink(services, actor, {})).searchParams.get('code');
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const [early, late] = [await codeOf(MEMBER), await codeOf(OTHER)];
  expect(await gate.identify({ session: early, isReading: true })).toBeUndefined();

  vi.advanceTimersByTime(9 * 60_000);
  const { secret: session } = await signIn(services, early);
  vi.advanceTimersByTime(2 * 60_000);
  await expect(signIn(services, late)).rejects.toMatchObject({ code: 'link_spent' });
  expect((await gate.identify({ session, isReading: true })).actor.id).toBe(MEMBER.id);
  vi.advanceTimersByTime(7 * 24 * HOUR_MS);
  expect(await gate.identify({ session, isReading: true })).toBeUndefined();
});
