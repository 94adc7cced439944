import { expect, test } from 'vitest';
import { checkWriteAccess } from '../../src/hub/repos/account.js';
import { Refusal } from '../../src/support/errors.js';
import { setUp } from './setup.js';

test.each([
  [{ role: 'write' }, undefined, 'quantsmith'],
  [{ role: 'write' }, 'QuantSmith', 'quantsmith'],
  [{ role: 'write', orgs: { Guild: 'contributor' } }, 'guild', 'Guild'],
  [{ role: 'fineGrained', writes: ['guild'], orgs: { guild: 'write' } }, 'guild', 'guild'],
  [{ role: 'notYetInvented' }, undefined, 'quantsmith'],
])('a token like %j may publish under %s', async (token, org, namespace) => {
  const { hub, connect } = await setUp();
  expect(await checkWriteAccess(connect({ token: hub.addToken(token) }), org)).toEqual({
    user: 'quantsmith',
    namespace,
  });
});

test.each([
  [{ role: 'read' }, undefined],
  [{ role: 'write' }, 'guild'],
  [{ role: 'write', orgs: { guild: 'read' } }, 'guild'],
  [{ role: 'fineGrained', writes: ['guild'], orgs: { guild: 'write' } }, undefined],
])('a token like %j is refused for %s', async (token, org) => {
  const { hub, connect } = await setUp();
  await expect(checkWriteAccess(connect({ token: hub.addToken(token) }), org)).rejects.toMatchObject({
    code: 'token_read_only',
  });
});

test('a missing token is refused without a request', async () => {
  const { hub, connect } = await setUp();
  await expect(checkWriteAccess(connect({ token: undefined }), undefined)).rejects.toMatchObject({
    code: 'token_missing',
  });
  expect(hub.requests).toEqual([]);
});

test('the account is asked for once, but a refusal is not remembered', async () => {
  const { hub, client } = await setUp();
  hub.revokeToken();
  const error = await checkWriteAccess(client, undefined).catch((it) => it);
  expect([error.constructor, error.code]).toEqual([Refusal, 'token_invalid']);
  hub.restoreToken();
  await Promise.all([checkWriteAccess(client, undefined), checkWriteAccess(client, undefined)]);
  await checkWriteAccess(client, undefined);
  expect(hub.requests.map(({ status }) => status)).toEqual([401, 200]);
});
