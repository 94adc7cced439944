import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { commitFiles } from '../../src/hub/upload/commit.js';
import { ensureRepo, validateCard } from '../../src/hub/repos/create.js';
import { storeFiles } from '../../src/hub/upload/upload.js';
import { scratchDir } from '../helpers/scratch.js';
import { MIB, noise, setUp, sha256, transfer } from './setup.js';

const repo = 'quantsmith/tiny-GGUF';
const contents = { 'big.gguf': noise(2.5 * MIB), 'small.gguf': noise(1000, 1), 'config.json': '{}', 'empty.bin': '' };
const total = 2.5 * MIB + 1002;
const badCard = '---\nlicense: Mine\n---\n';

async function setUpRepo(clientOptions = {}) {
  const world = await setUp({ partBytes: MIB });
  const client = world.connect(clientOptions);
  const dir = scratchDir();
  const files = Object.keys(contents).map((path) => ({ path, localPath: join(dir, path) }));
  for (const { path, localPath } of files) writeFileSync(localPath, contents[path]);
  await ensureRepo(client, { id: repo, private: false });
  const store = (options = {}) => storeFiles(client, { repo, files, ...transfer(options) });
  const commit = (options = {}) =>
    commitFiles(client, {
      repo,
      summary: 'Add',
      stored: [],
      inline: [{ path: 'README.md', content: '# Hi' }],
      ...transfer(options),
    });
  return { ...world, client, store, commit, target: world.hub.repo(repo) };
}

test('weights, small files and a chart land in one commit, and nothing shows before it', async () => {
  const { store, commit, target } = await setUpRepo();
  const reports = [];
  const stored = await store({ onProgress: (...report) => reports.push(report) });
  expect(stored[0]).toMatchObject({ path: 'big.gguf', sizeBytes: 2.5 * MIB, sha256: sha256(contents['big.gguf']) });
  expect(reports.at(-1)).toEqual([total, total]);
  expect(reports.filter(([done]) => done > MIB / 4 && done < 2 * MIB).length).toBeGreaterThan(1);
  expect(target.files()).toEqual(['.gitattributes']);

  const chart = new Uint8Array([137, 80, 0, 1]);
  await commit({ stored, inline: [{ path: 'chart.png', content: chart }], parentCommit: target.commits[0].sha });
  expect(target.commits).toHaveLength(2);
  for (const [path, bytes] of Object.entries({ ...contents, 'chart.png': chart })) {
    expect(sha256(target.read(path))).toBe(sha256(bytes));
  }
});

test('what the Hub already has is not sent again', async () => {
  const { store, bytesAt } = await setUpRepo();
  expect(await store()).toEqual(await store());
  expect(bytesAt('/upload/')).toBe(total - 2);
});

test.each([
  { kind: 'failed-part' },
  { kind: 'cut', afterBytes: 9 },
  { kind: 'stall' },
  { kind: 'status', status: 503 },
])('after %j only that part is sent again', async (plan) => {
  const { hub, store, commit, target, requestsTo } = await setUpRepo(plan.kind === 'stall' ? { stallMs: 1000 } : {});
  hub.fault({ ...plan, path: '/part/2' });
  await commit({ stored: await store() });
  expect([1, 2, 3].map((part) => requestsTo(`/part/${part}`).length)).toEqual([1, 2, 1]);
  expect(sha256(target.read('big.gguf'))).toBe(sha256(contents['big.gguf']));
});

test('expired upload links are replaced, and never shown', async () => {
  const { hub, store, target } = await setUpRepo();
  const always = hub.fault({ kind: 'expired-redirect', times: Infinity });
  const error = await store().catch((it) => it);
  expect(error).toMatchObject({ next: 'retry', message: expect.not.stringMatching(/Signature|127\.0/) });
  always.release();
  hub.fault({ kind: 'expired-redirect', times: 2 });
  await store();
  expect(target.stored.size).toBe(2);
});

test('an abort stops an upload, and a commit that has not begun', async () => {
  const { hub, store, commit, target } = await setUpRepo();
  const stop = new AbortController();
  void hub.fault({ kind: 'hold', method: 'PUT' }).reached.then(() => stop.abort('cancelled'));
  await expect(store({ signal: stop.signal })).rejects.toBe('cancelled');
  await expect(commit({ signal: stop.signal })).rejects.toBe('cancelled');
  expect(target.commits).toHaveLength(1);
});

test.each([{ kind: 'late-answer' }, { kind: 'cut' }, { kind: 'status', status: 504 }])(
  'a commit that meets %j is made exactly once',
  async (plan) => {
    const { hub, store, commit, target } = await setUpRepo(plan.kind === 'late-answer' ? { stallMs: 200 } : {});
    const stored = await store();
    const fault = hub.fault({ ...plan, path: '/commit/' });
    await commit({ stored });
    expect([fault.hits, target.commits.length]).toEqual([1, 2]);
  },
);

test('a stale parent is a conflict to retry', async () => {
  const { commit, target } = await setUpRepo();
  const parentCommit = target.commits[0].sha;
  await commit({ parentCommit });
  await expect(commit({ parentCommit })).rejects.toMatchObject({ code: 'commit_conflict', next: 'retry' });
});

test('a bad card is named as such, early or at the commit', async () => {
  const { client, commit } = await setUpRepo();
  const expected = { code: 'card_invalid', message: expect.stringContaining('"license"') };
  await validateCard(client, '---\nlicense: mit\n---\n');
  await expect(validateCard(client, badCard)).rejects.toMatchObject(expected);
  await expect(commit({ inline: [{ path: 'README.md', content: badCard }] })).rejects.toMatchObject(expected);
});

test('a full quota and a token that may not write both pause', async () => {
  const { hub, store, connect } = await setUpRepo();
  hub.settings.quotaBytes = MIB;
  await expect(store()).rejects.toMatchObject({ code: 'hub_quota', next: 'pause' });
  const reader = connect({ token: hub.addToken({ role: 'read' }) });
  await expect(ensureRepo(reader, { id: 'quantsmith/new', private: false })).rejects.toMatchObject({
    code: 'token_read_only',
    next: 'pause',
  });
});

test('an existing repo is not created again, and a public one never passes for private', async () => {
  const { client, requestsTo } = await setUpRepo();
  await ensureRepo(client, { id: repo, private: false });
  await expect(ensureRepo(client, { id: repo, private: true })).rejects.toMatchObject({ code: 'repo_not_private' });
  expect(requestsTo('/repos/create')).toHaveLength(1);
});

test('a private repo is made even if the answer is lost', async () => {
  const { hub, client } = await setUp();
  hub.fault({ kind: 'cut', path: '/repos/create' });
  await ensureRepo(client, { id: repo, private: true });
  expect(hub.repo(repo).private).toBe(true);
});

const picture = { path: 'chart.png', content: noise(1.5 * MIB, 2) };

test.each([{ kind: 'expired-redirect' }, { kind: 'failed-part', path: '/part/2' }, { kind: 'cut', path: '/commit/' }])(
  'a generated file that goes through LFS is committed once despite %j',
  async (plan) => {
    const { hub, commit, target } = await setUpRepo();
    const fault = hub.fault(plan);
    await commit({ inline: [picture] });
    expect([fault.hits, target.commits.length]).toEqual([1, 2]);
    expect(sha256(target.read('chart.png'))).toBe(sha256(picture.content));
  },
);

test('a commit neither reads nor sends a stored large file again', async () => {
  const { store, commit, target, bytesAt } = await setUpRepo();
  const stored = await store();
  for (const { inLfs, localPath } of stored) if (inLfs) rmSync(localPath);
  await commit({ stored });
  expect(sha256(target.read('big.gguf'))).toBe(sha256(contents['big.gguf']));
  expect(bytesAt('/upload/')).toBe(total - 2);
});

test('a part that the storage host times out is the only one sent again', async () => {
  const { hub, store, target, requestsTo } = await setUpRepo();
  hub.fault({ kind: 'status', host: 'storage', path: '/part/2', status: 400, code: 'RequestTimeout' });
  await store();
  expect(target.stored.has(sha256(contents['big.gguf']))).toBe(true);
  expect([1, 2, 3].map((part) => requestsTo(`/part/${part}`).length)).toEqual([1, 2, 1]);
});
