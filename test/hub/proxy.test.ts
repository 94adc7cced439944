import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ProxyAgent } from 'undici';
import { expect, test } from 'vitest';
import { createCore } from '../../src/cli/core.js';
import { openRepo } from '../../src/hub/repos/inspect.js';
import { createRouter } from '../../src/support/proxy.js';
import { ensureRepo } from '../../src/hub/repos/create.js';
import { storeFiles } from '../../src/hub/upload/upload.js';
import { parseSettings, salvageSettings } from '../../src/support/settings.js';
import { startProxy } from '../helpers/proxy.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';
import { MIB, noise, setUp, sha256, transfer } from './setup.js';

const weights = noise(MIB);

async function setUpProxy(environment, { refuse = false } = {}) {
  const { hub } = await setUp();
  await hub.addModel('acme/tiny', { files: { 'model.safetensors': weights } });
  const { address, tunnels } = await startProxy({ refuse });
  const host = new URL(hub.url).host;
  const given = environment(address, host);
  const settings = parseSettings({ ...hub.env, WORKSPACE_DIR: scratchDir(), HF_RETRY_MAX_ATTEMPTS: '1', ...given });
  const core = createCore(settings, silentLog);
  const download = async () => core.cache.acquire(await openRepo(core.hub, { id: 'acme/tiny' }), transfer());
  return { hub, host, core, tunnels, download, targets: () => [...new Set(tunnels.map(({ url }) => url))] };
}

test('downloads and uploads go through the proxy, which gets its password and not the token', async () => {
  const { hub, core, tunnels, download, targets } = await setUpProxy((at) => ({
    HTTP_PROXY: `http://me:p%40ss@${at}`,
  }));
  const localPath = join((await download()).dir, 'model.safetensors');
  expect(sha256(readFileSync(localPath))).toBe(sha256(weights));
  const repo = `${hub.user}/copy`;
  await ensureRepo(core.hub, { id: repo, private: false });
  await storeFiles(core.hub, { repo, files: [{ path: 'model.safetensors', localPath }], ...transfer() });
  expect(hub.repo(repo).stored.has(sha256(weights))).toBe(true);
  expect(targets()).toHaveLength(2);
  for (const { headers } of tunnels) {
    expect(headers['proxy-authorization']).toBe(`Basic ${btoa('me:p@ss')}`);
    expect(headers.authorization).toBeUndefined();
  }
});

test('NO_PROXY is applied anew after a redirect', async () => {
  const { host, download, targets } = await setUpProxy((at, host) => ({ http_proxy: at, no_proxy: host }));
  await download();
  expect(targets()).toHaveLength(1);
  expect(targets()).not.toContain(host);
});

test('an https address takes HTTPS_PROXY, and a refusal by the proxy is named', async () => {
  const environment = (at, host) => ({ HTTPS_PROXY: at, HF_ENDPOINT: `https://${host}` });
  const { host, download, targets } = await setUpProxy(environment, { refuse: true });
  await expect(download()).rejects.toMatchObject({
    code: 'hub_unreachable',
    message: expect.stringMatching(/Proxy.*407/),
  });
  expect(targets()).toEqual([host]);
});

test.each([
  ['', 'https://hub.test', true],
  ['', 'http://hub.test', false],
  ['other.test, *', 'https://hub.test', false],
  ['HUB.test', 'https://cdn.hub.test', false],
  ['.hub.test', 'https://hub.test', false],
  ['*.hub.test', 'https://cdn.hub.test', false],
  ['hub.test', 'https://github.test', true],
  ['hub.test:443', 'https://hub.test', false],
  ['hub.test:8443', 'https://hub.test', true],
  ['::1', 'https://[::1]:8443', false],
])('with HTTPS_PROXY and NO_PROXY=%s, %s is proxied: %s', (except, url, isProxied) => {
  expect(createRouter({ https: 'http://127.0.0.1:1', except })(new URL(url)) instanceof ProxyAgent).toBe(isProxied);
});

test('a proxy that we cannot speak to is refused', () => {
  const socks = { https_proxy: 'socks5://127.0.0.1:1' };
  expect(() => parseSettings(socks)).toThrow(/HTTPS_PROXY must be a URL that starts with http/);
  expect([...salvageSettings(socks).invalid.keys()]).toEqual(['HTTPS_PROXY']);
});
