import { expect, test } from 'vitest';
import { findRepo, openRepo } from '../../src/hub/repos/inspect.js';
import { Refusal } from '../../src/support/errors.js';
import { MIB, noise, setUp, sha256 } from './setup.js';

const weights = noise(2 * MIB);
const files = {
  'README.md': '---\nlicense: mit\n---\n',
  'a b#.json': 'hello\n',
  'model.safetensors': weights,
  'original/x.pth': 'x',
};

test('a snapshot has the canonical id, the commit, the card and every top-level file, with no token', async () => {
  const { hub, connect } = await setUp({ pageSize: 2 });
  const revision = await hub.addModel('Acme/Old', { files });
  hub.renameRepo('Acme/Old', 'Acme/Tiny');
  const snapshot = await openRepo(connect({ token: undefined }), { id: 'acme/old' });
  expect(snapshot).toMatchObject({ id: 'Acme/Tiny', revision, private: false, card: { license: 'mit' } });
  expect(snapshot.files.slice(1)).toEqual([
    {
      path: 'a b#.json',
      sizeBytes: 6,
      hash: { algorithm: 'git-sha1', hex: 'ce013625030ba8dba906f756967f9e9ca394464a' },
    },
    { path: 'model.safetensors', sizeBytes: 2 * MIB, hash: { algorithm: 'sha256', hex: sha256(weights) } },
  ]);
});

test('reads stay at the pinned commit of a branch, and stop at the end of the file', async () => {
  const { hub, client } = await setUp();
  await hub.addModel('acme/tiny', { files, branch: 'dev/1', private: true });
  const snapshot = await openRepo(client, { id: 'acme/tiny', revision: 'dev/1' });
  await hub.addModel('acme/tiny', { files: { 'a b#.json': 'changed' }, branch: 'dev/1' });
  expect(snapshot.private).toBe(true);
  expect(String(await snapshot.read('a b#.json', 1, 100))).toBe('ello\n');
  expect(await snapshot.read('a b#.json', 6, 100)).toHaveLength(0);
});

test.each(['ignore-range', 'expired-redirect', 'cut'])('a read gives the right bytes despite %s', async (kind) => {
  const { hub, client } = await setUp();
  await hub.addModel('acme/tiny', { files });
  const snapshot = await openRepo(client, { id: 'acme/tiny' });
  const fault = hub.fault({ kind });
  expect(await snapshot.read('model.safetensors', MIB - 50, 100)).toEqual(weights.subarray(MIB - 50, MIB + 50));
  expect(fault.hits).toBe(1);
});

test.each([
  ['model_not_found', {}, { id: 'acme/other' }],
  ['model_not_found', { private: true, granted: false }, {}],
  ['model_gated', { gated: true }, {}],
  ['model_disabled', { disabled: true }, {}],
  ['revision_not_found', {}, { revision: 'nope' }],
])('%s is the refusal for %j %j, with a token or without', async (code, model, reference) => {
  const { hub, client, connect } = await setUp();
  await hub.addModel('acme/tiny', model);
  for (const caller of [client, connect({ token: undefined })]) {
    const error = await openRepo(caller, { id: 'acme/tiny', ...reference }).catch((it) => it);
    expect([error.constructor, error.code]).toEqual([Refusal, code]);
  }
});

test('a granted gate opens, unless the token itself may not read gated repos', async () => {
  const { hub, client, connect } = await setUp();
  await hub.addModel('acme/tiny', { files, gated: true, granted: true });
  expect((await openRepo(client, { id: 'acme/tiny' })).files).toHaveLength(3);
  const token = hub.addToken({ role: 'fineGrained', canReadGatedRepos: false });
  await expect(openRepo(connect({ token }), { id: 'acme/tiny' })).rejects.toThrow('settings of HF_TOKEN');
});

test('a missing repo is found missing in one request, and an outage is never taken for that', async () => {
  const { hub, client } = await setUp();
  expect(await findRepo(client, { id: 'quantsmith/none' })).toBeUndefined();
  expect(hub.requests).toHaveLength(1);
  hub.fault({ kind: 'status', status: 500, times: 3 });
  await expect(findRepo(client, { id: 'quantsmith/none' })).rejects.toMatchObject({ code: 'hub_unavailable' });
  hub.revokeToken();
  await expect(findRepo(client, { id: 'quantsmith/none' })).rejects.toMatchObject({ code: 'token_invalid' });
});
