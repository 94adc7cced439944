import { createCipheriv, createHash } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';
import { startHub } from '../../scripts/sandbox/hub/index.js';
import { HubClient } from '../../src/hub/http/client.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';

export const MIB = 2 ** 20;

/** A local Hub and a client for it. The test fails if the client breaks any of the Hub's rules. */
export async function setUp(settings = {}) {
  const hub = await startHub({ dir: scratchDir(), ...settings });
  onTestFinished(async () => {
    await hub.close();
    expect(hub.violations).toEqual([]);
  });
  const connect = (options = {}) =>
    new HubClient({
      endpoint: hub.url,
      token: hub.env.HF_TOKEN,
      maxAttempts: 3,
      baseDelayMs: 1,
      log: silentLog,
      ...options,
    });
  const requestsTo = (part) => hub.requests.filter(({ path }) => path.includes(part));
  const bytesAt = (part) =>
    requestsTo(part).reduce((total, { status, bytes }) => total + (status < 300 ? bytes : 0), 0);
  return { hub, client: connect(), connect, requestsTo, bytesAt };
}

/** Seeded bytes that never repeat, so that a misplaced range shows. */
export function noise(length, seed = 0) {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));
}

export function sha256(bytes) {
  return createHash('sha256').update(bytes).digest('hex');
}

export function transfer(options = {}) {
  return { signal: new AbortController().signal, onProgress: () => {}, ...options };
}
