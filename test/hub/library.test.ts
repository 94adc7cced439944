import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { HubClient } from '../../src/hub/http/client.js';
import { checkWriteAccess } from '../../src/hub/repos/account.js';
import { searchModels } from '../../src/hub/repos/search.js';
import { silentLog } from '../helpers/scratch.js';
import { setUp } from './setup.js';

/** A server that gives these replies in turn, and a client for it. */
async function serve(...replies) {
  const seen = [];
  const server = createServer(async (request, response) => {
    seen.push({ method: request.method, headers: request.headers, body: await text(request) });
    response.end(replies.shift());
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const client = new HubClient({ endpoint, token: 'secret', maxAttempts: 2, baseDelayMs: 1, log: silentLog });
  return { client, seen };
}

test("the library's requests keep their method, headers and body, and get the token only if they ask", async () => {
  const { client, seen } = await serve('{}', '');
  const { hubUrl, accessToken, fetch } = client.library;
  await fetch(hubUrl, { method: 'PATCH', headers: { Authorization: accessToken, 'X-Extra': '1' }, body: 'text' });
  await fetch(hubUrl, { method: 'PUT', body: new Blob(['bytes']) });
  expect(seen).toMatchObject([
    { method: 'PATCH', headers: { authorization: 'Bearer secret', 'x-extra': '1' }, body: 'text' },
    { method: 'PUT', body: 'bytes' },
  ]);
  expect(seen[1].headers.authorization).toBeUndefined();
});

test('a page that is not JSON is asked for again', async () => {
  const { client } = await serve('<html>', '{"name":"me","auth":{}}');
  expect(await checkWriteAccess(client, undefined)).toEqual({ user: 'me', namespace: 'me' });
});

test.each(['null', '{"auth":{}}'])("the reply %s is reported as the Hub's fault", async (reply) => {
  const { client } = await serve(reply);
  await expect(checkWriteAccess(client, undefined)).rejects.toMatchObject({ code: 'hub_bad_reply', next: 'retry' });
});

test('a search makes one attempt, and gives up at its deadline', async () => {
  const { hub, client } = await setUp();
  hub.fault({ kind: 'status', status: 503 });
  await expect(searchModels(client, 'tiny', 60_000)).rejects.toMatchObject({ code: 'hub_unavailable' });
  hub.fault({ kind: 'hold' });
  await expect(searchModels(client, 'tiny', 10)).rejects.toMatchObject({ name: 'TimeoutError' });
});
