import { expect, test } from 'vitest';
import { setUp } from './setup.js';

const WHOAMI = '/api/whoami-v2';

test('an outage is ridden out, up to the limit on attempts', async () => {
  const { hub, client } = await setUp();
  hub.fault({ kind: 'status', status: 503, times: 2 });
  await client.call(WHOAMI);
  hub.fault({ kind: 'status', status: 502, times: 3 });
  await expect(client.call(WHOAMI)).rejects.toMatchObject({ code: 'hub_unavailable', next: 'retry' });
  expect(hub.requests.map(({ status }) => status)).toEqual([503, 503, 200, 502, 502, 502]);
});

test('a 429 is waited out for its reset time, and an abort ends the wait with its own reason', async () => {
  const { hub, connect } = await setUp();
  const stop = new AbortController();
  const client = connect({ log: { warn: (line) => stop.abort(new Error(line)) } });
  hub.fault({ kind: 'status', status: 429, resetSeconds: 40 });
  await expect(client.call(WHOAMI, { signal: stop.signal })).rejects.toThrow('Repeating a Hub request in 40 s');
  expect(hub.requests).toHaveLength(1);
});

test('a reset an hour away is reported instead of waited for', async () => {
  const { hub, client } = await setUp();
  hub.fault({ kind: 'status', status: 429, resetSeconds: 3600 });
  await expect(client.call(WHOAMI)).rejects.toMatchObject({
    code: 'hub_rate_limited',
    next: 'retry',
    message: expect.stringContaining('in 1 h'),
  });
});

test('a dead token pauses, and is not tried again', async () => {
  const { hub, client } = await setUp();
  hub.revokeToken();
  await expect(client.call(WHOAMI)).rejects.toMatchObject({ code: 'token_invalid', next: 'pause' });
  expect(hub.requests).toHaveLength(1);
});

test('a Hub that is down is worth retrying later', async () => {
  const { hub, client } = await setUp();
  hub.fault({ kind: 'cut', afterBytes: 5, times: Infinity });
  await expect(client.call(WHOAMI)).rejects.toMatchObject({ code: 'hub_unreachable', next: 'retry' });
});

test('a token or a signed link that a server quotes stays out of the message', async () => {
  const { hub, client } = await setUp();
  const message = `${hub.env.HF_TOKEN} cannot get ${hub.url}/x?Signature=secret`;
  hub.fault({ kind: 'status', status: 400, message });
  const error = await client.call(WHOAMI).catch((it) => it);
  expect(error.message).toContain('cannot get');
  expect(error.message).not.toMatch(/hf_|secret/);
});
