import { readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { signInLink } from '../../scripts/sandbox/web.js';
import { MAX_STREAMS } from '../../src/web/limits.js';
import { clientOf, queuesOf, startWebWorld, untilQueue } from '../helpers/web.js';
import { MODEL, SAMPLE } from '../helpers/world.js';

const ROLE = '700000000000000007';

test('a link signs in once, and its session ends with signing out', async () => {
  const { sandbox, discord, member, url, stranger } = await startWebWorld({ gpus: 0 });
  const link = (await signInLink(sandbox, member)).slice(url.length);
  expect((await discord.command(member, 'token')).reply.ephemeral).toBe(true);
  await stranger(`HEAD ${link}`);
  const answers = await Promise.all([stranger(`GET ${link}`), stranger(`GET ${link}`)]);
  const cookies = answers.flatMap(({ headers }) => headers['set-cookie'] ?? []);
  expect(cookies).toEqual([expect.stringMatching(/HttpOnly.*SameSite=Strict/)]);

  const browser = clientOf(url, { cookie: cookies[0].split(';')[0] });
  expect((await browser('GET /api/me')).json.member).toMatchObject({ id: member.id, isAdmin: false });
  await browser('DELETE /api/session');
  expect((await browser('GET /api/me')).status).toBe(401);
});

test('a token outlasts a restart, is nowhere on disk, and can be revoked only by its owner', async () => {
  const { dir, sandbox, bot, member, admin, as, say } = await startWebWorld({ gpus: 0 });
  const [one, other, admins] = [await as(member), await as(member), await as(admin)];
  await bot.stop('SIGKILL');
  await sandbox.startBot();
  const [{ id }] = (await one('GET /api/tokens')).json.tokens;
  const files = readdirSync(join(dir, 'data'), { recursive: true }).map((it) => join(dir, 'data', it));
  const stored = files
    .filter((it) => statSync(it).isFile())
    .map((it) => readFileSync(it, 'utf8'))
    .join();
  expect([stored.includes(id), stored.includes(one.token.slice(3))]).toEqual([true, false]);

  expect((await admins(`DELETE /api/tokens/${id}`)).status).toBe(404);
  await other(`DELETE /api/tokens/${id}`);
  expect([(await one('GET /api/me')).status, (await other('GET /api/me')).status]).toEqual([401, 200]);
  await say(member, 'token', { revoke: true });
  expect([(await other('GET /api/me')).status, (await admins('GET /api/me')).status]).toEqual([401, 200]);
});

test("rights follow the member's roles as they are now", async () => {
  const { discord, as } = await startWebWorld({ gpus: 0, env: { ADMIN_ROLE_IDS: ROLE } });
  const moderator = discord.addMember('moderator', { roles: [ROLE] });
  const api = await as(moderator);
  expect((await api('GET /api/blocks')).status).toBe(200);
  moderator.roles.length = 0;
  expect([(await api('GET /api/blocks')).status, (await api('POST /api/pause')).status]).toEqual([403, 403]);
  discord.world.members.delete(moderator.id);
  expect((await api('POST /api/plans', { url: MODEL })).status).toBe(401);
});

test('under WEB_PUBLIC strangers read, and only admins see a private model', async () => {
  const { sandbox, hub, admin, member, url, stranger, as } = await startWebWorld({
    gpus: 0,
    env: { WEB_PUBLIC: 'true' },
  });
  const [asAdmin, asMember] = [await as(admin), await as(member)];
  await hub.addModel('acme/Hidden', { dir: SAMPLE, private: true });
  const seenBy = (route) =>
    Promise.all([stranger, asMember, asAdmin].map(async (api) => (await api(route)).text.includes('Hidden')));
  await asAdmin('POST /api/pause');
  await asAdmin('POST /api/jobs', { url: 'acme/Hidden', bpw: 'Q8_0', profile: 'fast' });
  expect(await seenBy('GET /api/queue')).toEqual([false, false, true]);
  expect((await untilQueue(url, undefined, () => true)).jobs).toEqual([
    expect.not.objectContaining({ modelId: 'acme/Hidden' }),
  ]);
  await asAdmin('POST /api/resume');
  await sandbox.result(1);

  for (const path of [
    'api/jobs/1',
    'api/quants',
    'api/model?id=acme/Hidden',
    `api/history?memberId=${admin.id}`,
    'v1/models',
  ])
    expect([path, await seenBy(`GET /${path}`)]).toEqual([path, [false, false, true]]);
  const [{ id: model }] = (await asAdmin('GET /v1/models')).json.data;
  expect(
    (await asMember('POST /v1/chat/completions', { model, messages: [{ role: 'user', content: 'Hi' }] })).status,
  ).toBe(404);
  const statuses = ['GET /api/leaderboard', 'GET /api/jobs/1', 'POST /api/plans', 'GET /v1/models'].map(
    async (it) => (await stranger(it)).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 401, 401, 401]);
});

test('other sites and other host names are refused, and streams and requests have limits', async () => {
  const { member, admin, url, as } = await startWebWorld({ gpus: 0 });
  const api = await as(member);
  const codeWith = async (headers) => (await api('GET /api/queue', undefined, headers)).code;
  expect(await codeWith({ origin: url, 'sec-fetch-site': 'same-origin' })).toBeUndefined();
  for (const headers of [{ origin: 'http://other.example' }, { origin: 'null' }, { 'sec-fetch-site': 'same-site' }])
    expect(await codeWith(headers)).toBe('cross_site');
  expect(await codeWith({ host: 'other.example' })).toBe('wrong_host');
  expect((await api('GET /')).headers['content-security-policy']).toContain("default-src 'self'");
  expect((await api('GET /..%2Fcli%2Fmain.js')).status).toBe(404);

  const streams = Array.from({ length: MAX_STREAMS.each }, () => queuesOf(url, api.token));
  await Promise.all(streams.map((it) => it.next()));
  expect((await api('GET /api/events')).code).toBe('too_many_streams');
  await Promise.all(streams.map((it) => it.return()));

  const codes = new Set();
  for (let count = 0; count < 1300 && !codes.has('slow_down'); count++) codes.add((await api('GET /api/me')).code);
  expect([...codes]).toEqual([undefined, 'slow_down']);
  expect((await (await as(admin))('GET /api/me')).status).toBe(200);
});

test('without WEB_URL the port has only health and metrics', async () => {
  const { member, stranger, say } = await startWebWorld({ gpus: 0, env: { WEB_URL: '' } });
  const statuses = ['/healthz', '/metrics', '/', '/api/queue', '/v1/models'].map(
    async (it) => (await stranger(`GET ${it}`)).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 200, 404, 404, 404]);
  expect(await say(member, 'web')).toContain('no page and no API');
});
