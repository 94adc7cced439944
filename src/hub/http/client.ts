import { setTimeout as sleep } from 'node:timers/promises';
import type { z } from 'zod';
import { formatDuration } from '../../support/format.js';
import type { Log } from '../../support/log.js';
import { packageVersion } from '../../support/package.js';
import { HubError, badReply } from './errors.js';
import { readUpTo, sendOnce, type Answer, type Connection, type HubRequest } from './send.js';
import { createRouter, type Proxies } from './proxy.js';

export interface HubOptions {
  endpoint: string;
  token: string | undefined;
  maxAttempts: number;
  baseDelayMs: number;
  log: Log;
  proxies?: Proxies;
  /** How long a connection may be silent before it counts as lost. */
  stallMs?: number;
  /** The longest rate limit that is sat out. */
  maxWaitMs?: number;
}

interface RetryOptions {
  signal?: AbortSignal;
  /** A figure that grows as the work advances. An attempt that advanced is not counted against the limit. */
  progress?: () => number;
  /** Codes of errors that only the caller can fix. */
  except?: string[];
}

type JsonRequest = HubRequest & { json?: unknown };

const MAX_REPLY_BYTES = 32_000_000;
const MAX_BACKOFF_MS = 60_000;
/** Just over the Hub's five-minute window. A longer wait is the caller's decision. */
const MAX_WAIT_MS = 310_000;

/** The one way to the Hub: who gets the token, when a request is given up, and when it is tried again. */
export class HubClient {
  readonly endpoint: string;
  readonly hasToken: boolean;
  readonly log: Log;
  readonly #connection: Connection;
  readonly #options: HubOptions;
  readonly #remembered: Map<string, { value: unknown; until: number }>;
  /** Never a parent's, whose retries an impatient caller would have to sit out. */
  readonly #asking = new Map<string, Promise<unknown>>();

  /** With a `parent`, it shares that one's connections and what it remembers. */
  constructor(options: HubOptions, parent?: HubClient) {
    const { endpoint, token, log, stallMs = 30_000 } = options;
    this.endpoint = endpoint.replace(/\/+$/, '');
    this.hasToken = token !== undefined;
    this.log = log;
    this.#options = options;
    this.#remembered = parent ? parent.#remembered : new Map<string, never>();
    this.#connection = parent
      ? parent.#connection
      : {
          origin: new URL(endpoint).origin,
          token,
          userAgent: `quantsmith/${packageVersion()}`,
          stallMs,
          dispatcherFor: createRouter(options.proxies),
        };
  }

  /** For commands. A job sits out a long rate limit; a member would rather be told when to come back. */
  withShortRetries(): HubClient {
    const maxAttempts = Math.min(3, this.#options.maxAttempts);
    return new HubClient({ ...this.#options, maxAttempts, maxWaitMs: 5000 }, this);
  }

  /** One attempt. `target` is a path on the Hub or a whole URL. Any status from 400 up is thrown as a `HubError`. */
  async send(target: string, { json, ...request }: JsonRequest = {}): Promise<Answer> {
    const url = new URL(target.startsWith('/') ? this.endpoint + target : target);
    if (json === undefined) return sendOnce(this.#connection, url, request);
    const headers = { 'content-type': 'application/json', ...request.headers };
    return sendOnce(this.#connection, url, { method: 'POST', ...request, headers, body: JSON.stringify(json) });
  }

  /** One attempt at a request whose answer is small. */
  async fetchOnce(target: string, request?: JsonRequest): Promise<Pick<Answer, 'header'> & { text: string }> {
    const { header, body } = await this.send(target, request);
    return { header, text: (await readUpTo(body, MAX_REPLY_BYTES)).toString() };
  }

  /** A request that is safe to repeat, and its answer in the given shape. */
  json<T>(target: string, schema: z.ZodType<T>, request: JsonRequest = {}): Promise<T> {
    return this.retrying(async () => parseReply((await this.fetchOnce(target, request)).text, schema), request);
  }

  /** A request that is safe to repeat, and whose success is all that matters. */
  async call(target: string, request: JsonRequest = {}): Promise<void> {
    await this.retrying(() => this.fetchOnce(target, request), request);
  }

  async retrying<T>(operation: () => Promise<T>, { signal, progress, except }: RetryOptions = {}): Promise<T> {
    const { maxAttempts, baseDelayMs, maxWaitMs = MAX_WAIT_MS } = this.#options;
    for (let failures = 0; ;) {
      const before = progress?.();
      try {
        return await operation();
      } catch (error) {
        signal?.throwIfAborted();
        if (!(error instanceof HubError) || error.retryInMs === undefined || except?.includes(error.code)) throw error;
        failures = progress?.() === before ? failures + 1 : 0;
        if (failures >= maxAttempts || error.retryInMs > maxWaitMs) throw error;
        const backoffMs = Math.min(MAX_BACKOFF_MS, baseDelayMs * 2 ** (failures - 1));
        // The jitter keeps parallel transfers from coming back all at once.
        const waitMs = error.retryInMs + backoffMs * (1 + Math.random() / 4);
        this.log.warn(`Repeating a Hub request in ${formatDuration(waitMs)}: ${error.message}`);
        await sleep(waitMs, undefined, { signal }).catch(() => signal?.throwIfAborted());
      }
    }
  }

  /** Shares one answer among the callers of the next `ttlMs`. A failure is not kept. */
  async remember<T>(key: string, ttlMs: number, ask: () => Promise<T>): Promise<T> {
    for (const [it, { until }] of this.#remembered) if (until <= Date.now()) this.#remembered.delete(it);
    const known = this.#remembered.get(key);
    if (known) return known.value as T;
    const asking = this.#asking.get(key) ?? ask().finally(() => this.#asking.delete(key));
    this.#asking.set(key, asking);
    const value = (await asking) as T;
    this.#remembered.set(key, { value, until: Date.now() + ttlMs });
    return value;
  }

  /** Spread into a call of `@huggingface/hub` to put it under this policy. The token is ours to add, not its. */
  get library(): { hubUrl: string; accessToken: string; fetch: typeof fetch } {
    const fetchJson: typeof fetch = (input, init) => {
      const target = input instanceof Request ? input.url : input.toString();
      const json: unknown = typeof init?.body === 'string' ? JSON.parse(init.body) : undefined;
      return this.retrying(async () => {
        const { text, header } = await this.fetchOnce(target, { json });
        return Response.json(parseReply(text, { parse: (it) => it }), { headers: { link: header('link') ?? '' } });
      });
    };
    return { hubUrl: this.endpoint, accessToken: '', fetch: fetchJson };
  }
}

export function parseReply<T>(text: string, schema: { parse(data: unknown): T }): T {
  try {
    return schema.parse(JSON.parse(text));
  } catch (cause) {
    throw badReply('an answer that we cannot read', cause);
  }
}
