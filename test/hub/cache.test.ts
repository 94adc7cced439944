import { once } from 'node:events';
import { readFileSync, readdirSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SourceCache } from '../../src/hub/download/cache.js';
import { openRepo } from '../../src/hub/repos/inspect.js';
import { packagePath } from '../../src/support/package.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';
import { MIB, noise, setUp, sha256, transfer } from './setup.js';

const small = noise(MIB);
/** Three ranges, and large enough to be hashed in a thread. */
const large = noise(17 * MIB, 1);

async function setUpCache({ weights = small, client: clientOptions = {}, ...limits } = {}) {
  const world = await setUp();
  const client = world.connect(clientOptions);
  const options = { dir: scratchDir(), ttlMs: 3_600_000, maxEntries: 9, maxBytes: 1e9, ...limits };
  const cache = new SourceCache({ hub: client, log: silentLog, ...options });
  async function addSource(id) {
    await world.hub.addModel(id, { files: { 'config.json': '{}', empty: '', 'model.safetensors': weights } });
    return openRepo(client, { id });
  }
  const source = await addSource('acme/tiny');
  const expectWhole = ({ dir }) => {
    expect(readdirSync(dir).sort()).toEqual(['config.json', 'empty', 'model.safetensors']);
    expect(sha256(readFileSync(join(dir, 'model.safetensors')))).toBe(sha256(weights));
  };
  const use = async (id) => (await cache.acquire(await addSource(id), transfer())).release();
  const ids = async () => (await cache.entries()).map(({ id }) => id).sort();
  return { ...world, cache, options, source, expectWhole, use, ids };
}

describe('downloading', () => {
  test('a source is fetched once, in ranges side by side, with progress in bytes', async () => {
    const { hub, cache, source, expectWhole, requestsTo, bytesAt } = await setUpCache({ weights: large });
    const total = large.length + 2;
    expect(await cache.missingBytes(source)).toBe(total);
    const held = hub.fault({ kind: 'hold', host: 'storage', times: 3 });
    const reports = [];
    const acquiring = cache.acquire(source, transfer({ onProgress: (...report) => reports.push(report) }));
    await hub.until(() => requestsTo('/cdn/').length === 3);
    held.release();
    expectWhole(await acquiring);
    expect([reports[0], reports.at(-1)]).toEqual([
      [0, total],
      [total, total],
    ]);
    expect(reports).toEqual(reports.toSorted((a, b) => a[0] - b[0]));
    expect(bytesAt('/cdn/')).toBe(large.length);

    const requests = hub.requests.length;
    expectWhole(await cache.acquire(source, transfer()));
    expect([hub.requests.length, await cache.missingBytes(source)]).toEqual([requests, 0]);
  });

  test.each([
    { kind: 'status', status: 429 },
    { kind: 'status', status: 500, host: 'storage' },
    { kind: 'expired-redirect' },
    { kind: 'wrong-bytes' },
    { kind: 'wrong-bytes', path: 'config.json' },
  ])('the files are right despite %j', async (plan) => {
    const { hub, cache, source, expectWhole } = await setUpCache();
    const fault = hub.fault({ path: 'model.safetensors', ...plan });
    const held = await cache.acquire(source, transfer());
    expectWhole(held);
    expect([fault.hits, readFileSync(join(held.dir, 'config.json'), 'utf8')]).toEqual([1, '{}']);
  });

  test('a stalled download goes on from the byte where it stopped', async () => {
    const { hub, cache, source, expectWhole, requestsTo } = await setUpCache({ client: { stallMs: 300 } });
    hub.fault({ kind: 'stall', host: 'storage', afterBytes: 1000 });
    expectWhole(await cache.acquire(source, transfer()));
    expect(requestsTo('/cdn/').at(-1).range).toBe(`bytes=1000-${MIB - 1}`);
  });

  test('cuts never use up the attempts while the download advances', async () => {
    const { hub, cache, source, expectWhole } = await setUpCache();
    const fault = hub.fault({ kind: 'cut', host: 'storage', afterBytes: 100_000, times: Infinity });
    expectWhole(await cache.acquire(source, transfer()));
    expect(fault.hits).toBe(11);
  });

  test('a server that ignores ranges still gives the right file', async () => {
    const { hub, cache, source, expectWhole } = await setUpCache({ weights: large });
    hub.fault({ kind: 'ignore-range', times: Infinity });
    hub.fault({ kind: 'cut', host: 'storage', afterBytes: 9 * MIB });
    expectWhole(await cache.acquire(source, transfer()));
  });

  test('bytes that are always wrong fail the download and are not kept', async () => {
    const { hub, cache, source } = await setUpCache();
    hub.fault({ kind: 'wrong-bytes', host: 'storage', times: Infinity });
    await expect(cache.acquire(source, transfer())).rejects.toMatchObject({ code: 'download_corrupt', next: 'retry' });
    expect(await cache.missingBytes(source)).toBeGreaterThanOrEqual(MIB);
    expect(await cache.entries()).toMatchObject([{ inUse: false }]);
  });

  test("another process's download is safe from eviction, and is resumed after a kill -9", async () => {
    const { hub, cache, options, source, expectWhole, bytesAt } = await setUpCache({ weights: large });
    hub.fault({ kind: 'stall', host: 'storage', afterBytes: MIB / 2, times: 3 });
    const script = `
      import { SourceCache } from './download/cache.ts';
      import { HubClient } from './http/client.ts';
      const [endpoint, options, source] = JSON.parse(process.argv[1]);
      const hub = new HubClient({ endpoint, maxAttempts: 1, baseDelayMs: 0, log: console });
      const onProgress = (done) => done === ${1.5 * MIB + 2} && console.log('stalled');
      await new SourceCache({ hub, log: console, ...options }).acquire(source, { signal: new AbortController().signal, onProgress });`;
    const args = ['--import=tsx', '--input-type=module', '-e', script, JSON.stringify([hub.url, options, source])];
    const child = execa(process.execPath, args, { cwd: packagePath('src/hub'), reject: false, stderr: 'inherit' });
    onTestFinished(() => void child.kill('SIGKILL'));
    await once(child.stdout, 'data');
    expect(await cache.clear()).toEqual({ removed: 0, freedBytes: 0 });
    child.kill('SIGKILL');
    await child;
    expect(await cache.missingBytes(source)).toBe(large.length - 1.5 * MIB);
    expectWhole(await cache.acquire(source, transfer()));
    expect(bytesAt('/cdn/')).toBe(large.length);
  });

  test('two callers share a download, and one leaving does not stop the other', async () => {
    const { hub, cache, source, expectWhole, requestsTo } = await setUpCache();
    const held = hub.fault({ kind: 'hold', host: 'storage' });
    const stop = new AbortController();
    const first = cache.acquire(source, transfer({ signal: stop.signal }));
    const second = cache.acquire(source, transfer());
    await held.reached;
    stop.abort('changed my mind');
    await expect(first).rejects.toBe('changed my mind');
    held.release();
    expectWhole(await second);
    expect(requestsTo('/cdn/')).toHaveLength(1);
  });

  test('the last caller leaving stops the download and frees the entry for a later one', async () => {
    const { hub, cache, source, expectWhole } = await setUpCache();
    const held = hub.fault({ kind: 'hold', host: 'storage' });
    const stop = new AbortController();
    void held.reached.then(() => stop.abort('cancelled'));
    await expect(cache.acquire(source, transfer({ signal: stop.signal }))).rejects.toBe('cancelled');
    expect(await cache.entries()).toMatchObject([{ inUse: false }]);
    expectWhole(await cache.acquire(source, transfer()));
  });

  test.each([{ files: [{ path: '../x', sizeBytes: 1 }] }, { id: '../acme/tiny' }, { revision: '../main' }])(
    'a source with %j is turned away',
    async (change) => {
      const { cache, source } = await setUpCache();
      await expect(cache.acquire({ ...source, ...change }, transfer())).rejects.toMatchObject({ code: 'unsafe_path' });
    },
  );
});

describe('limits', () => {
  test.each([{ maxEntries: 2 }, { maxBytes: 2.5 * MIB }])('%j evicts the oldest that is not in use', async (limit) => {
    const { cache, source, use, ids } = await setUpCache(limit);
    const held = await cache.acquire(source, transfer());
    await use('acme/second');
    await use('acme/third');
    expect(await ids()).toEqual(['acme/third', 'acme/tiny']);
    const past = new Date(Date.now() - 60_000);
    held.release();
    utimesSync(dirname(held.dir), past, past);
    await use('acme/fourth');
    expect(await ids()).toEqual(['acme/fourth', 'acme/third']);
  });

  test('prune removes what has expired, and clear the rest', async () => {
    const { cache, source, use, ids } = await setUpCache();
    await use('acme/fresh');
    const held = await cache.acquire(source, transfer());
    held.release();
    utimesSync(dirname(held.dir), 1, 1);
    expect(await cache.prune()).toEqual({ removed: 1, freedBytes: MIB + 2 });
    expect(await ids()).toEqual(['acme/fresh']);
    expect(await cache.clear()).toEqual({ removed: 1, freedBytes: MIB + 2 });
  });
});
