import { EventEmitter } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startMonitoring } from '../../src/monitoring/server.js';
import { transferMeter } from '../../src/pipeline/transfer-meter.js';
import { silentLog } from '../helpers/scratch.js';

async function monitor({ port = 0, host = '127.0.0.1', jobs = [], isConnected = () => true } = {}) {
  const queue = Object.assign(new EventEmitter(), { state: { pause: null }, open: () => jobs });
  const server = await startMonitoring({ host, port, queue, isConnected, log: silentLog });
  onTestFinished(server.close);
  const get = (path, options) => fetch(`http://127.0.0.1:${server.port}${path}`, options);
  async function scrape() {
    const lines = (await (await get('/metrics')).text()).matchAll(/^quantsmith_(\S+) (\S+)$/gm);
    return Object.fromEntries([...lines].map(([, name, value]) => [name, Number(value)]));
  }
  const report = (key, stage, progress) => queue.emit('runEvent', key, { type: 'progress', stage, progress });
  return { queue, port: server.port, get, scrape, report };
}

test('/healthz follows the connection to Discord, and nothing else is served', async () => {
  let connected = false;
  const { get } = await monitor({ isConnected: () => connected });
  expect((await get('/healthz')).status).toBe(503);
  connected = true;
  expect(await (await get('/healthz?probe=1')).json()).toEqual({ ok: true, paused: false });
  expect((await get('/')).status).toBe(404);
  expect((await get('/metrics', { method: 'POST' })).status).toBe(405);
});

test('a port that is taken is refused by name', async () => {
  const { port } = await monitor();
  await expect(monitor({ port })).rejects.toMatchObject({
    code: 'port_taken',
    message: expect.stringContaining(`${port}`),
  });
});

test('the queue, stage times, busy time and failures are counted, even while a stage runs', async () => {
  let seconds = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => seconds * 1000);
  onTestFinished(() => clock.mockRestore());
  const variants = ['running', 'running', 'waiting', 'published'].map((status) => ({ status }));
  const { queue, scrape, report } = await monitor({ jobs: [{ variants }] });
  report('1/4', 'download');
  seconds = 10;
  report('1/4', 'quantize');
  report('1/5', 'quantize');
  seconds = 30;
  report('1/4', 'quantize', { fraction: 0.5 });
  queue.emit('runEnded', '1/5', { status: 'failed', code: 'out_of_memory' });
  seconds = 40;
  expect(await scrape()).toMatchObject({
    queue_jobs: 1,
    'queue_variants{status="running"}': 2,
    'queue_variants{status="waiting"}': 1,
    'stage_duration_seconds_sum{stage="download"}': 10,
    'stage_duration_seconds_sum{stage="quantize"}': 20,
    engine_busy_seconds_total: 50,
    engine_busy_ratio: 0.75,
    'failures_total{code="out_of_memory"}': 1,
  });
});

test('a resumed transfer counts only what it moves, and a second one adds to it', async () => {
  const { scrape, report } = await monitor();
  for (const present of [600, 0]) {
    const meter = transferMeter((progress) => report('1/4', 'download', progress));
    for (const done of [present, 800, 1000, 1000]) meter(done, 1000);
  }
  expect(await scrape()).toMatchObject({ 'transferred_bytes_total{stage="download"}': 1400 });
});
