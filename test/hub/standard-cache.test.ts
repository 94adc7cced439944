import { mkdirSync, lutimesSync, readFileSync, realpathSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { createCore } from '../../src/cli/core.js';
import { openRepo } from '../../src/hub/repos/inspect.js';
import { parseSettings } from '../../src/support/settings.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';
import { MIB, noise, setUp, sha256, transfer } from './setup.js';

const [weights, damaged] = [noise(MIB), noise(MIB, 1)];

async function setUpCopy(bytes, place = () => `blobs/${sha256(weights)}`) {
  const { hub, bytesAt } = await setUp();
  const revision = await hub.addModel('acme/tiny', { files: { 'config.json': '{}', 'model.safetensors': weights } });
  const home = realpathSync(scratchDir());
  const copy = join(home, 'hub/models--acme--tiny', place(revision));
  mkdirSync(dirname(copy), { recursive: true });
  writeFileSync(copy, bytes);
  const core = createCore(parseSettings({ ...hub.env, HF_HOME: home, WORKSPACE_DIR: scratchDir() }), silentLog);
  const source = await openRepo(core.hub, { id: 'acme/tiny' });
  async function use() {
    const { dir, release } = await core.cache.acquire(source, transfer());
    release();
    const path = join(dir, 'model.safetensors');
    expect(sha256(readFileSync(path))).toBe(sha256(weights));
    return path;
  }
  return { cache: core.cache, source, copy, use, fetched: () => bytesAt('/cdn/') };
}

test.each([
  ['a blob', undefined],
  ['a plain file of a snapshot', (revision) => `snapshots/${revision}/model.safetensors`],
])('%s is used in place, takes no room, and outlives our cache untouched', async (_, place) => {
  const { cache, source, copy, use, fetched } = await setUpCopy(weights, place);
  const { ctimeMs } = statSync(copy);
  expect(await cache.missingBytes(source)).toBe(2);
  expect(realpathSync(await use())).toBe(copy);
  expect(fetched()).toBe(0);
  const { removed, freedBytes } = await cache.clear();
  expect(removed).toBe(1);
  expect(freedBytes).toBeLessThan(4096);
  expect(statSync(copy).ctimeMs).toBe(ctimeMs);
});

test.each([
  ['damaged', damaged],
  ['cut short', weights.subarray(1)],
])('a copy that is %s is left alone, and the file downloaded', async (_, bytes) => {
  const { copy, use, fetched } = await setUpCopy(bytes);
  await use();
  expect(fetched()).toBe(MIB);
  expect(sha256(readFileSync(copy))).toBe(sha256(bytes));
});

test.each([
  ['removed', (copy) => rmSync(copy)],
  ['changed', (copy) => writeFileSync(copy, damaged)],
])('a copy that its owner has since %s is downloaded for the next job', async (_, change) => {
  const { copy, use, fetched } = await setUpCopy(weights);
  const earlier = new Date(Date.now() - 1000);
  lutimesSync(await use(), earlier, earlier);
  change(copy);
  await use();
  expect(fetched()).toBe(MIB);
});

test('after a restart of the machine our own files are checked again, and fetched only if damaged', async () => {
  const { use, fetched } = await setUpCopy('');
  const path = await use();
  lutimesSync(path, 1, 1);
  await use();
  expect(fetched()).toBe(MIB);
  writeFileSync(path, damaged);
  lutimesSync(path, 1, 1);
  await use();
  expect(fetched()).toBe(2 * MIB);
});

test.each([
  [{ HOME: '/h' }, '/h/.cache/huggingface/hub'],
  [{ HOME: '/h', XDG_CACHE_HOME: '/x' }, '/x/huggingface/hub'],
  [{ XDG_CACHE_HOME: '/x', HF_HOME: '/f' }, '/f/hub'],
  [{ HF_HOME: '/f', HUGGINGFACE_HUB_CACHE: '/old' }, '/old'],
  [{ HUGGINGFACE_HUB_CACHE: '/old', HF_HUB_CACHE: '/new' }, '/new'],
])('the cache is found where huggingface_hub puts it: %o', (environment, dir) => {
  expect(parseSettings(environment).HF_HUB_CACHE).toBe(dir);
});
