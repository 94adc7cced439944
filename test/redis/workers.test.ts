import { cp, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import OpenAI from 'openai';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { freePort } from '../../scripts/sandbox/redis.js';
import { apiToken, webSettings } from '../../scripts/sandbox/web.js';
import { STAGES } from '../../src/pipeline/pipeline.js';
import { sum } from '../../src/support/format.js';
import { adapterFiles } from '../helpers/adapters.js';
import { startFleet, until } from '../helpers/fleet.js';
import { isAlive } from '../helpers/processes.js';
import { scratchDir } from '../helpers/scratch.js';
import { MODEL, SAMPLE } from '../helpers/world.js';

const HOLD_ONCE = { checkpointEveryModule: true, faults: [{ kind: 'hold', times: 1 }] };

test("a job's variants spread over workers, their cards name each other, and nothing is left behind", async () => {
  const { exllama, hub, discord, client, redis, admin, member, dir, bot, workers, ...world } = await startFleet(2);
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  await world.quant({ bpw: '4 5' });
  await until(async () => (await exllama.runs()).filter((it) => it.holding).length === 2);
  expect(await world.say(member, 'queue')).toMatch(/job 1 4\.00bpw.*job 1 5\.00bpw|job 1 5\.00bpw.*job 1 4\.00bpw/s);
  expect(await world.say(member, 'health')).toContain('ExLlamaV3 1.6.5');
  expect(await world.say(admin, 'diag')).toMatch(/Workers.*Stand-in GPU.*RAM.*disk/s);
  expect(await world.say(admin, 'cache', { action: 'clear' })).toContain('Each worker prunes');
  const read = (key) => client.get(key).catch(() => client.hvals(key).catch(() => ''));
  const stored = await Promise.all((await client.keys('*')).map(read));
  expect(stored.join()).toContain('LlamaForCausalLM');
  for (const token of [hub.env.HF_TOKEN, discord.env.BOT_TOKEN]) expect(stored.join()).not.toContain(token);

  await exllama.release();
  await world.done(1);
  const card = (bpw) => hub.repo(`quantsmith/Sample-exl3-${bpw}bpw`).read('README.md').toString();
  expect(card('4.00')).toContain('Sample-exl3-5.00bpw');
  expect(card('5.00')).toContain('Sample-exl3-4.00bpw');
  for (const folder of ['1', '2'])
    await until(async () => (await readdir(join(dir, 'workspace/workers', folder, 'jobs'))).length === 0);
  for (const { output } of [bot, ...workers]) expect(output).not.toContain(redis.password);
});

test('a worker answers for a variant that a member tries', async () => {
  const { discord, sandbox, member, quant, done, shown } = await startFleet(1);
  await quant({ bpw: '4' });
  await done(1);
  const result = await sandbox.result(1);
  await discord.fillIn(member, result, 'Try it', 'Hello');
  expect(textOf(await shown(/Turn 1/))).toContain('was asked: Hello');
  await discord.click(member, result, 'Speed test');
  expect(textOf(await shown(/tokens\/s\*\* on/))).toContain('on Stand-in GPU');
});

test("a worker's reply reaches an OpenAI client while it is still being written", async () => {
  const web = await webSettings();
  const { sandbox, exllama, member, quant, done } = await startFleet(1, { bot: web });
  await quant({ bpw: '4' });
  await done(1);
  await exllama.behave({ faults: [{ kind: 'reply-hold' }] });
  const client = new OpenAI({ baseURL: `${web.WEB_URL}/v1`, apiKey: await apiToken(sandbox, member) });
  const [{ id: model }] = (await client.models.list()).data;
  const messages = [{ role: 'user', content: 'Hello' }];

  const pieces = [];
  for await (const { choices } of await client.chat.completions.create({ model, messages, stream: true })) {
    if (!choices[0].delta.content) continue;
    pieces.push(choices[0].delta.content);
    await exllama.release();
  }
  expect([pieces[0], pieces.join('')]).toEqual(['The', 'The stand-in at 4.00 bpw was asked: Hello']);
});

test("a killed worker's job says that it waits, and then goes to another", async () => {
  const { exllama, workers, member, say, quant, startWorker, done, balances } = await startFleet(1, {
    WORKER_TIMEOUT_MS: '5000',
  });
  await exllama.behave(HOLD_ONCE);
  await quant({ bpw: '4' });
  await exllama.held();
  await workers[0].stop('SIGKILL');
  await until(async () => (await say(member, 'queue')).includes('No suitable worker is up for job 1'));
  expect(await quant({ bpw: '5' })).toContain('No worker that makes it is up');
  await startWorker();
  await done(1);
  expect((await exllama.runs())[1].resumedAt).not.toBeNull();
  expect(await balances()).toEqual({ [member.id]: 90 });
});

test('a worker rehearses before it downloads: its refusal hands the job on, and the last one refunds it', async () => {
  const { exllama, sandbox, hub, member, quant, done, balances, startWorker, untilUp } = await startFleet(0);
  // Workers on one machine share what their rehearsals found.
  const workspaces = [scratchDir(), scratchDir()];
  await Promise.all(workspaces.map((WORKSPACE_DIR) => startWorker({ WORKSPACE_DIR })));
  await untilUp(2);
  await hub.addModel('acme/Odd', { dir: SAMPLE });
  await exllama.behave({ faults: [{ kind: 'rehearsal-rejected', times: 3 }] });

  await quant({ url: 'acme/Odd', bpw: '4' });
  expect(textOf(await sandbox.result(1))).toContain('Unknown rope_type');
  expect(await exllama.rehearsals()).toHaveLength(2);
  expect(await balances()).toEqual({ [member.id]: 100 });
  for (const dir of workspaces) expect((await readdir(dir, { recursive: true })).join()).not.toContain('.safetensors');

  await quant({ bpw: '4' });
  await done(2);
  expect(await exllama.rehearsals()).toHaveLength(4);
});

test('a worker that hung and comes back publishes nothing', async () => {
  const { exllama, hub, sandbox, workers, member, quant, startWorker, done, balances } = await startFleet(1, {
    WORKER_TIMEOUT_MS: '5000',
  });
  const upload = hub.fault({ kind: 'hold', path: '/upload/', times: Infinity });
  await quant({ bpw: '4' });
  await upload.reached;
  process.kill(workers[0].pid, 'SIGSTOP');
  hub.clearFaults();
  await exllama.behave(HOLD_ONCE);
  await startWorker();
  await exllama.held();
  process.kill(workers[0].pid, 'SIGCONT');
  await workers[0].untilPrinted(/4\.00bpw: \w+/);
  expect(workers[0].output).toContain('4.00bpw: interrupted');
  expect(hub.repo('quantsmith/Sample-exl3-4.00bpw').files()).toEqual(['.gitattributes']);
  await exllama.release();
  await done(1);
  expect(sandbox.resultsOf(1)).toHaveLength(1);
  expect(await balances()).toEqual({ [member.id]: 90 });
});

test('one run outlasts two timeouts and an emptied Redis, and the queue goes on', async () => {
  const { exllama, redis, client, quant, done } = await startFleet(1, { WORKER_TIMEOUT_MS: '5000' });
  await exllama.behave(HOLD_ONCE);
  await quant({ bpw: '4 5' });
  await exllama.held();
  await redis.restartEmpty();
  await client.set('two-timeouts', '', 'PX', 10_000);
  await until(async () => !(await client.exists('two-timeouts')));
  await exllama.release();
  await done(1);
  expect(await exllama.runs()).toHaveLength(2);
});

test('a Redis that comes back with old data takes nothing from a worker', async () => {
  const { exllama, client, bot, admin, say, quant, startBot, done } = await startFleet(1);
  await exllama.behave(HOLD_ONCE);
  await say(admin, 'pause');
  await quant({ bpw: '4' });
  await until(() => client.zcard('quantsmith:variants:prioritized'));
  const keys = await client.keys('quantsmith:variants:*');
  const old = await Promise.all(keys.map(async (key) => [key, await client.pttl(key), await client.dumpBuffer(key)]));
  await say(admin, 'resume');
  await exllama.held();
  await bot.stop('SIGKILL');
  const restoring = client.multi().flushall();
  for (const [key, ttl, dump] of old) if (dump && ttl === -1) restoring.restore(key, 0, dump);
  await restoring.exec();
  await until(() => client.scard('quantsmith:workers'));
  await startBot();
  await exllama.release();
  await done(1);
  expect(await exllama.runs()).toHaveLength(1);
});

test('a worker told to stop finishes first, and a bot that was down all the while collects the result', async () => {
  const { exllama, workers, bot, member, quant, startBot, done, balances } = await startFleet(1);
  await exllama.behave(HOLD_ONCE);
  await quant({ bpw: '4' });
  await exllama.held();
  await bot.stop('SIGKILL');
  await (await startBot()).stop();
  const exited = workers[0].stop();
  await workers[0].untilPrinted(/Stopping on/);
  await exllama.release();
  expect((await exited).code).toBe(0);
  await startBot();
  await done(1);
  expect(await exllama.runs()).toHaveLength(1);
  expect(await balances()).toEqual({ [member.id]: 90 });
});

test('a second signal hands a variant back, and the next worker resumes it', async () => {
  const { exllama, workers, quant, startWorker, done } = await startFleet(1);
  await exllama.behave(HOLD_ONCE);
  await quant({ bpw: '4' });
  await exllama.held();
  const insisting = setInterval(() => void workers[0].stop(), 100);
  expect((await workers[0].exited.finally(() => clearInterval(insisting))).code).toBe(0);
  await startWorker();
  await done(1);
  expect((await exllama.runs()).map((it) => it.resumedAt)).toEqual([null, 2]);
});

test('a worker with two lanes runs two jobs at once, each on a GPU of its own', async () => {
  const { exllama, quant, startWorker, untilUp, done } = await startFleet(0);
  await startWorker({ CONCURRENT_JOBS: '2', GPU_DEVICES: '0,1' });
  await untilUp(1);
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  await quant({ bpw: '4' });
  await quant({ bpw: '5' });
  await until(async () => (await exllama.runs()).filter((it) => it.holding).length === 2);
  expect((await exllama.runs()).map((it) => it.env.CUDA_VISIBLE_DEVICES).sort()).toEqual(['0', '1']);
  await exllama.release();
  for (const job of [1, 2]) await done(job);
});

test("workers publish to the bot's account in the bot's layout, and one that is kept to another gets no work", async () => {
  const { hub, exllama, quant, shown, startWorker, untilUp, done } = await startFleet(0, {
    bot: { HUB_LAYOUT: 'branches' },
  });
  await exllama.behave({ faults: [{ kind: 'hold' }] });
  const HF_TOKEN = hub.addToken({ role: 'write', user: 'lender' });
  await Promise.all([startWorker(), startWorker(), startWorker({ HF_TOKEN, HF_ORG: 'lender' })]);
  await untilUp(3);
  await quant({ bpw: '4 5 6' });
  await shown(/The bot publishes to quantsmith, but this worker's HF\\?_ORG is lender/);
  await until(async () => (await exllama.runs()).filter((it) => it.holding).length === 2);
  await exllama.release();
  await done(1);
  expect(hub.repoIds()).toEqual(['acme/Sample', 'quantsmith/Sample-exl3']);
  for (const branch of ['main', '4.00bpw', '5.00bpw', '6.00bpw']) {
    const card = hub.repo('quantsmith/Sample-exl3').read('README.md', branch).toString();
    expect(card).toMatch(/tree\/4\.00bpw.*tree\/5\.00bpw.*tree\/6\.00bpw/s);
  }
});

test("the bot's metrics count every stage and byte of a worker's run", async () => {
  const port = await freePort();
  const { hub, quant, done } = await startFleet(1, { bot: { HTTP_PORT: String(port) } });
  await quant({ bpw: '4' });
  await done(1);
  const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  // ExLlamaV3 calibrates as it quantizes, and the stand-in's Python has no transformers to check the source with.
  const isCounted = ({ name }) => metrics.includes(`stage_duration_seconds_count{stage="${name}"} 1\n`);
  expect(STAGES.filter((it) => !isCounted(it)).map(({ name }) => name)).toEqual(['check', 'calibrate']);
  const moved = (stage) => Number(new RegExp(`transferred_bytes_total{stage="${stage}"} (\\d+)`).exec(metrics)[1]);
  const bytesIn = (id, paths) => sum(paths.map((path) => hub.repo(id).read(path).length));
  expect(moved('download')).toBe(
    bytesIn(
      MODEL,
      hub
        .repo(MODEL)
        .files()
        .filter((it) => !/^(README|\.)/.test(it)),
    ),
  );
  const repo = 'quantsmith/Sample-exl3-4.00bpw';
  expect(moved('publish')).toBe(JSON.parse(hub.repo(repo).read('quantsmith-manifest.json')).variants[0].bytes);
});

test('doctor checks Redis and names the workers, and asks no Discord token of a worker', async () => {
  const { redis, cli } = await startFleet(1);
  const doctor = async (env) => (await cli(['doctor', '--json'], { BOT_TOKEN: undefined, ...env })).json;
  const [good, bad] = await Promise.all([doctor(), doctor({ REDIS_URL: redis.url.replace('sandbox', 'wrong') })]);
  expect(good.ok).toBe(true);
  expect(good.checks).toContainEqual({ name: 'Workers', status: 'ok', detail: expect.stringContaining('EXL3, GGUF') });
  expect(bad.error.message).toBe('1 problem to fix: Redis.');
  expect(JSON.stringify(bad)).toContain('WRONGPASS');
  expect(JSON.stringify(bad)).not.toContain('redis-password');
});

test('a withheld quant outlasts a restart of its worker, and is released without a second conversion', async () => {
  const { exllama, sandbox, workers, admin, say, quant, startWorker, done } = await startFleet(1, {
    worker: { MEASURE_TOKENS: '1024' },
  });
  await exllama.behave({
    faults: [
      { kind: 'ruined', bits: 3 },
      { kind: 'hold', bits: 4, times: 1 },
    ],
  });
  await quant({ bpw: '3 4' });
  await exllama.held();
  await workers[0].stop('SIGKILL');
  await startWorker();
  expect((await sandbox.result(1)).content).toContain('made 1 of 2');
  const before = (await exllama.runs()).length;
  await say(admin, 'release', { job: '1' });
  await done(2);
  expect(await exllama.runs()).toHaveLength(before);
});

test("a new worker takes up a killed one's work, and stops what other killed ones left running", async () => {
  const { exllama, workers, quant, startWorker, done } = await startFleet(2, { WORKER_TIMEOUT_MS: '5000' });
  await exllama.behave({ checkpointEveryModule: true, faults: [{ kind: 'hold' }] });
  await quant({ bpw: '4 5' });
  await until(async () => (await exllama.runs()).filter((it) => it.holding).length === 2);
  const orphans = (await exllama.runs()).map(({ pid }) => pid);
  await Promise.all(workers.map((it) => it.stop('SIGKILL')));
  await exllama.behave({});
  await startWorker();
  await done(1);
  expect(orphans.map(isAlive)).toEqual([false, false]);
  expect((await exllama.runs()).slice(2).map((it) => it.resumedAt)).toEqual([2, null]);
});

test("a worker in a copy of another's workspace gets a name of its own", async () => {
  const { dir, workers, startWorker } = await startFleet(1);
  await cp(join(dir, 'workspace/workers'), join(dir, 'workspace/copy/workers'), { recursive: true });
  const twin = await startWorker({ WORKSPACE_DIR: 'workspace/copy' });
  const nameOf = ({ output }) => /Worker (\S+) is ready/.exec(output)[1];
  expect(nameOf(twin)).not.toBe(nameOf(workers[0]));
});

test('a Redis that refuses writes is named by all, and costs no worker its variant', async () => {
  const { exllama, client, bot, workers, member, say, cli, quant, done } = await startFleet(1, {
    WORKER_TIMEOUT_MS: '5000',
  });
  await exllama.behave(HOLD_ONCE);
  await quant({ bpw: '4' });
  await exllama.held();
  await client.config('SET', 'maxmemory', '1');
  await Promise.all([bot, ...workers].map((it) => it.untilPrinted(/Redis refuses writes \(OOM\)/)));
  expect((await cli(['doctor', '--json'])).json.error.message).toContain('Redis');
  await until(async () => (await client.keys('quantsmith:worker:*')).length === 0);
  expect(await say(member, 'queue')).toContain('cannot reach Redis');
  await client.config('SET', 'maxmemory', '0');
  await exllama.release();
  await done(1);
  expect(await exllama.runs()).toHaveLength(1);
});

test('a bot that Redis is slow to answer takes no command before it knows its workers', async () => {
  const { client, bot, quant, startBot } = await startFleet(1);
  await bot.stop();
  await client.call('CLIENT', 'PAUSE', '3000', 'ALL');
  await startBot();
  expect(await quant({ bpw: '4' })).toContain('is queued');
});

test('a worker merges an adapter, and makes and measures an MLX quant of it', async () => {
  const { hub, quant, done, manifest } = await startFleet(1, { worker: { MEASURE_TOKENS: '512' } });
  await hub.addModel('ann/Tuned', { files: adapterFiles({ base_model_name_or_path: MODEL }) });
  await quant({ url: 'ann/Tuned', bpw: 'mlx8', profile: 'fast' });
  await done(1);
  const { source, variants } = manifest('Tuned-mlx-8.00bpw');
  expect(source.base.id).toBe(MODEL);
  expect(variants[0].measurement.kl).toBeLessThan(0.001);
});
