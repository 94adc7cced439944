import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync, readSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../src/support/errors.js';
import { Moved } from './access.js';
import { type Reply, type Route, type World } from './call.js';
import { Rejection, Violation } from './rejection.js';
import type { Fault, FaultPlan, Faults } from './faults.js';
import type { LoggedRequest } from './journal.js';
import { Throttle, bucketOf, rateLimitHeader, type RateLimiter } from './limits.js';

/** One of the two servers. */
export interface Site {
  host: LoggedRequest['host'];
  routes: Route[];
  world: World;
  faults: Faults;
  rateLimiter: RateLimiter;
  throttle: Throttle;
}

type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;
type Break = Fault<FaultPlan & { kind: 'cut' | 'stall' }>;

const CHUNK_BYTES = 2 ** 18;

/** Carries one request through the faults, limits and its route, and the reply back. */
export class Exchange {
  readonly #url: URL;
  readonly #entry: LoggedRequest;
  readonly #throttle = new Throttle();
  readonly #closed: Promise<void>;

  constructor(
    private readonly site: Site,
    private readonly request: IncomingMessage,
    private readonly response: ServerResponse,
  ) {
    const { method = 'GET', url = '/', headers } = request;
    this.#url = new URL(url, site.host === 'hub' ? site.world.url : site.world.storageUrl);
    this.#entry = { host: site.host, method, path: this.#url.pathname, range: headers.range, status: 0, bytes: 0 };
    this.#closed = new Promise((resolve) => response.once('close', resolve));
  }

  async run(): Promise<void> {
    const { faults, world } = this.site;
    world.journal.requests.push(this.#entry);
    world.journal.changed();
    try {
      if (world.settings.latencyMs > 0) await sleep(world.settings.latencyMs);
      await this.#waitOut(faults.take(this.#entry, 'hold'));
      const reply = await this.#route().catch((error: unknown) => this.#explain(error));
      const late = faults.take(this.#entry, 'late-answer');
      world.journal.changed();
      await this.#waitOut(late, late?.plan.delayMs);
      await this.#send(reply);
    } catch {
      // The client left, or a fault ended the connection.
      this.response.destroy();
    }
    world.journal.changed();
  }

  async #route(): Promise<Reply> {
    const { host, routes, world, faults } = this.site;
    const { method, path } = this.#entry;
    const { headers } = this.request;
    if (host === 'storage' && headers.authorization) throw new Violation('A token was sent to the storage host');
    this.#admit();
    const token = world.accounts.authenticate(headers.authorization);
    for (const [methods, pattern, handle] of routes) {
      const match = methods.includes(method) ? new RegExp(`^${pattern}$`).exec(path) : null;
      if (!match) continue;
      return handle({
        world,
        method,
        url: this.#url,
        headers,
        token,
        body: this.#carry(this.request, method === 'PUT' ? faults.take(this.#entry, 'cut', 'stall') : undefined),
        param: (name) => decodeURIComponent(match.groups?.[name] ?? ''),
        suffers: (kind) => faults.take(this.#entry, kind) !== undefined,
      });
    }
    throw new Violation('There is no such route');
  }

  #admit(): void {
    const { host, rateLimiter, world, faults } = this.site;
    if (host === 'hub') {
      const { allowed, headers } = rateLimiter.count(this.#entry.path, world.settings.rateLimits);
      this.response.setHeaders(headers);
      if (world.settings.warning) this.response.setHeader('x-hf-warning', world.settings.warning);
      if (!allowed) throw new Rejection(429, 'You have hit the rate limit.');
    }
    const plan = faults.take(this.#entry, 'status')?.plan;
    if (!plan) return;
    // The quotas on commits and repos name their wait in words, and their header describes another bucket.
    if (plan.status === 429 && plan.message === undefined) {
      this.response.setHeader('ratelimit', rateLimitHeader(bucketOf(this.#entry.path), 0, plan.resetSeconds ?? 0));
    }
    throw new Rejection(plan.status, plan.message ?? 'The request could not be served.', plan.code);
  }

  #explain(error: unknown): Reply {
    if (this.response.destroyed) throw error;
    if (error instanceof Moved) return { status: 307, headers: { location: error.location } };
    const message = messageOf(error);
    if (error instanceof Violation || !(error instanceof Rejection)) {
      this.site.world.journal.violations.push(`${this.#entry.method} ${this.#entry.path}: ${message}`);
    }
    const { status, code } = error instanceof Rejection ? error : { status: 500, code: undefined };
    if (this.site.host === 'storage' && code)
      return { status, xml: `<?xml version="1.0"?><Error><Code>${code}</Code><Message>${message}</Message></Error>` };
    const headers = { 'x-error-message': message.replace(/[^ -~]+/g, ' '), ...(code && { 'x-error-code': code }) };
    return { status, headers, json: { error: message } };
  }

  async #send({ status = 200, headers, json, xml = '', file }: Reply): Promise<void> {
    const { faults } = this.site;
    const { method } = this.#entry;
    const text = Buffer.from(json === undefined ? xml : JSON.stringify(json));
    this.#entry.status = status;
    this.response.writeHead(status, {
      'x-request-id': randomUUID(),
      'content-type': json === undefined ? 'application/octet-stream' : 'application/json; charset=utf-8',
      'content-length': file?.length ?? text.length,
      ...headers,
    });
    if (method === 'HEAD' || (file?.length ?? text.length) === 0) return void this.response.end();
    let chunks: Chunks = [text];
    if (file) {
      chunks = chunksOf(file);
      if (faults.take(this.#entry, 'wrong-bytes')) chunks = spoil(chunks);
    }
    for await (const chunk of this.#carry(chunks, faults.take(this.#entry, 'cut', 'stall'))) {
      if (!this.response.write(chunk)) await this.#drained();
    }
    this.response.end();
  }

  async #drained(): Promise<void> {
    await Promise.race([this.#closed, once(this.response, 'drain')]);
    if (this.response.destroyed) throw new Error('The client left');
  }

  /** Passes a body on, in either direction, at the allowed speed and as far as `fault` lets it. */
  async *#carry(chunks: Chunks, fault: Break | undefined): AsyncGenerator<Buffer> {
    const { settings, journal } = this.site.world;
    let left = fault ? (fault.plan.afterBytes ?? 0) : Infinity;
    for await (const chunk of chunks) {
      const passed = chunk.subarray(0, Math.min(left, chunk.length));
      await Promise.all([
        this.#throttle.pass(passed.length, settings.connectionBytesPerSecond),
        this.site.throttle.pass(passed.length, settings.totalBytesPerSecond),
      ]);
      this.#entry.bytes += passed.length;
      yield passed;
      journal.changed();
      left -= chunk.length;
      if (fault && left < 0) {
        if (fault.plan.kind === 'stall') await this.#waitOut(fault);
        // Ending the socket first delivers what was written; destroying it would not.
        await Promise.race([this.#closed, new Promise<void>((resolve) => this.request.socket.end(resolve))]);
        this.response.destroy();
        throw new Error('The connection was cut');
      }
    }
  }

  async #waitOut(fault: Fault | undefined, delayMs?: number): Promise<void> {
    if (!fault) return;
    const delay = delayMs === undefined ? [] : [sleep(delayMs, undefined, { ref: false })];
    await Promise.race([fault.released, this.#closed, ...delay]);
    if (this.response.destroyed) throw new Error('The client left');
  }
}

/** Blocking reads from the page cache cost a fraction of a stream, and the CPU is shared with what is being measured. */
function* chunksOf({ location, start, length }: NonNullable<Reply['file']>): Generator<Buffer> {
  const file = openSync(location, 'r');
  try {
    for (let done = 0; done < length; done += CHUNK_BYTES) {
      const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, length - done));
      yield chunk.subarray(0, readSync(file, chunk, 0, chunk.length, start + done));
    }
  } finally {
    closeSync(file);
  }
}

async function* spoil(chunks: Chunks): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) yield chunk.fill(chunk.readUInt8(0) ^ 0xff, 0, 1);
}
