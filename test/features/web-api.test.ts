import { readdirSync } from 'node:fs';
import { Readable } from 'node:stream';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { clientOf, startUi, startWebWorld, untilQueue } from '../helpers/web.js';
import { MODEL, startWorld } from '../helpers/world.js';

const FAST = { url: MODEL, bpw: 'Q8_0', profile: 'fast' };

test('an order is priced first, charged once, followed live and answered in a thread', async () => {
  const { sandbox, discord, exllama, member, url, as, balances } = await startWebWorld();
  const api = await as(member);
  const wish = { url: MODEL, bpw: 4, format: 'exl3' };
  expect((await api('POST /api/plans', wish)).json).toMatchObject({
    price: 10,
    balance: 100,
    variants: [{ label: '4.00bpw' }],
  });

  await exllama.behave({ faults: [{ kind: 'hold' }] });
  expect(await api('POST /api/jobs', wish)).toMatchObject({ status: 201, json: { id: 1, price: 10, balance: 90 } });
  const live = await untilQueue(url, api.token, ({ jobs }) => jobs[0]?.items[0].stage === 'quantize');
  expect(live.jobs).toMatchObject([{ id: 1, modelId: MODEL, status: 'running' }]);
  expect((await api('POST /api/jobs', wish)).json).toMatchObject({ id: null, price: 0, joined: [{ jobId: 1 }] });
  await exllama.held();
  await exllama.release();

  const result = await sandbox.result(1);
  expect(discord.threads().map(({ id }) => id)).toEqual([result.channelId]);
  expect(await balances()).toMatchObject({ [member.id]: 90 });
  expect((await api('GET /api/jobs/1')).json).toMatchObject({ status: 'finished', items: [{ status: 'published' }] });
  expect((await api('GET /api/score')).json.entries).toMatchObject([{ kind: 'charge', jobId: 1 }]);
  expect((await api('GET /api/quants?search=sample')).json.quants).toMatchObject([{ modelId: MODEL }]);
  expect((await api(`GET /api/model?id=${MODEL}&vram=8`)).json.variants).toMatchObject([
    { label: '4.00bpw', fits: true },
  ]);
});

test('the description lists the routes, each of which is closed to strangers and true to its schema', async () => {
  const { sandbox, admin, member, stranger, as } = await startWebWorld({ gpus: 0 });
  const [api, asMember] = [await as(admin), await as(member)];
  await api('POST /api/jobs', FAST);
  await sandbox.result(1);
  const { paths } = (await api('GET /api/openapi.json')).json;
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, it]) => ({
      ...it,
      route: `${method.toUpperCase()} ${path.replace('{id}', '1')}`,
    })),
  );
  expect(routes.length).toBeGreaterThan(40);
  for (const { route } of routes) expect([route, (await stranger(route)).status]).toEqual([route, 401]);

  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  const reads = routes.filter(
    ({ route, parameters }) =>
      /^GET (?!\/api\/events|\/v1\/models\/)/.test(route) && !parameters.some((it) => it.required && it.in === 'query'),
  );
  const refused = [];
  for (const { route, responses } of reads) {
    const { status, json } = await api(route);
    expect([route, status, ajv.validate(responses[200].content['application/json'].schema, json)]).toEqual([
      route,
      200,
      true,
    ]);
    if ((await asMember(route)).status === 403) refused.push(route);
  }
  expect(refused).toEqual(['blocks', 'watches', 'diagnostics', 'usage'].map((it) => `GET /api/${it}`));
});

test('bad input is named, and nothing is charged for it', async () => {
  const { member, as } = await startWebWorld({ gpus: 0 });
  const api = await as(member);
  for (const [body, headers, status, message] of [
    [{ url: MODEL, bpww: 4 }, {}, 400, /bpww/],
    [{ bpw: 4 }, {}, 400, /^url: /],
    [{ ...FAST, context: 100 }, {}, 400, /^context: must be at least 256\.$/],
    [{ ...FAST, size: '9'.repeat(21) }, {}, 400, /^size: must have at most 20 characters\.$/],
    ['{"url": ', {}, 400, /not a JSON object/],
    [FAST, { 'content-type': 'text/plain' }, 415, /as JSON/],
    [{ ...FAST, prompt: 'x'.repeat(200_000) }, {}, 413, /128 KiB/],
    [{ ...FAST, url: 'acme/Missing' }, {}, 404, /acme\/Missing/],
    [{ ...FAST, headBits: 8 }, {}, 403, /Only admins/],
    [{ ...FAST, free: true }, {}, 403, /admin/],
  ]) {
    const { status: got, json } = await api('POST /api/jobs', body, headers);
    expect([got, json.error.message]).toEqual([status, expect.stringMatching(message)]);
  }
  const inChunks = (...chunks) => api('POST /api/plans', Readable.from(chunks));
  expect((await inChunks('{"url":', `"${MODEL}"}`)).status).toBe(200);
  expect((await inChunks(...Array(200).fill(' '.repeat(1000)))).status).toBe(413);
  expect((await api('GET /api/me')).json.member.balance).toBe(100);
  expect((await api('GET /api/jobs/7')).status).toBe(404);
  expect((await api('HEAD /api/events')).headers['content-type']).toBe('text/event-stream');
});

test('quant --server orders from the bot, and follows the job through a restart', async () => {
  const { sandbox, exllama, member, bot, url, as, cli } = await startWebWorld();
  const args = ['quant', MODEL, '--bpw', '4', '--server', url, '--json'];
  expect((await cli(args)).json.error.message).toContain('QUANTSMITH_TOKEN');

  await exllama.behave({ faults: [{ kind: 'hold' }] });
  const client = sandbox.run(args, { QUANTSMITH_TOKEN: (await as(member)).token });
  await Promise.all([client.untilPrinted(/quantizing/), exllama.held()]);
  await bot.stop();
  await exllama.behave({});
  await sandbox.startBot();
  const { code, stdout } = await client.exited;
  expect([code, JSON.parse(stdout)]).toMatchObject([
    0,
    { ok: true, jobId: 1, price: 10, variants: [{ status: 'published' }] },
  ]);
});

test('ui makes a quant in a folder with no Discord and no token, and still has it after a restart', async () => {
  const world = await startWorld({ gpus: 0 });
  const first = await startUi(world);
  const order = await clientOf(first.url)('POST /api/jobs', FAST);
  expect(order.json).toMatchObject({ id: 1, price: 0 });
  await untilQueue(first.url, undefined, ({ jobs }) => jobs.length === 0);
  expect((await first.ui.stop()).code).toBe(0);

  const api = clientOf((await startUi(world)).url);
  const [{ id, link }] = (await api(`GET /api/model?id=${MODEL}`)).json.variants;
  expect(readdirSync(link)).toContain('Sample-Q8_0.gguf');
  const chat = { model: id, messages: [{ role: 'user', content: 'Hello' }], max_tokens: 3 };
  expect((await api('POST /v1/chat/completions', chat)).json.usage.completion_tokens).toBe(3);
  expect((await api('POST /api/jobs', FAST, { origin: 'http://other.example' })).code).toBe('cross_site');
  expect((await api('GET /api/queue', undefined, { host: 'other.example' })).code).toBe('wrong_host');
  expect(world.hub.repoIds()).toEqual([MODEL]);
});

test('a trial can be read and cancelled by the id that it was given', async () => {
  const { sandbox, admin, member, as, say } = await startWebWorld({ gpus: 0 });
  const api = await as(member);
  await api('POST /api/jobs', FAST);
  await sandbox.result(1);
  await say(admin, 'pause');
  const { id } = (await api('POST /api/jobs/1/tests', { activity: 'speed test' })).json;
  expect((await api(`GET /api/jobs/${id}`)).json).toMatchObject({ id, status: 'waiting' });
  expect((await api(`POST /api/jobs/${id}/cancel`)).json.status).toBe('cancelled');
});
