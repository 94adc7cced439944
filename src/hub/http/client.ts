import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { formatDuration } from '../../support/format.js';
import type { Log } from '../../support/log.js';
import { packageVersion } from '../../support/package.js';
import { type Proxies, createRouter } from '../../support/proxy.js';
import { HubError, unreadableReply } from './errors.js';
import { readUpTo, sendOnce, type HubResponse, type Connection, type HubRequest } from './send.js';

export interface HubOptions {
  endpoint: string;
  token: string | undefined;
  maxAttempts: number;
  baseDelayMs: number;
  log: Log;
  proxies?: Proxies;
  /** Gets each distinct `X-HF-Warning` once. By default they are logged. */
  onWarning?: (message: string) => void;
  /** How long a connection may be silent before it counts as lost. */
  stallMs?: number;
  /** The longest time to wait for a rate limit to end. */
  maxWaitMs?: number;
}

interface RetryOptions extends Pick<HubRequest, 'signal' | 'presigned'> {
  /** A figure that grows as the work advances. An attempt that advanced is not counted against the limit. */
  progress?: () => number;
}

type JsonRequest = HubRequest & { json?: unknown };

const MAX_REPLY_BYTES = 32_000_000;
const MAX_WARNINGS = 100;
const MAX_BACKOFF_MS = 60_000;
/** Just over the Hub's five-minute window. A longer wait is the caller's decision. */
const MAX_WAIT_MS = 310_000;

/** Every request to the Hub passes through here, for its token, timeouts, retries and proxy. */
export class HubClient {
  readonly endpoint: string;
  readonly hasToken: boolean;
  readonly log: Log;
  readonly #connection: Connection;
  readonly #options: HubOptions;
  readonly #cache: Map<string, { value: unknown; until: number }>;
  /** These are not shared with a parent, because a caller with short retries must not wait for its long ones. */
  readonly #pending = new Map<string, Promise<unknown>>();

  /** A client with a `parent` shares the parent's connections and cache. */
  constructor(options: HubOptions, parent?: HubClient) {
    const { endpoint, token, log, stallMs = 30_000, onWarning = (message) => log.warn(message) } = options;
    const warnings = new Set<string>();
    this.endpoint = endpoint.replace(/\/+$/, '');
    this.hasToken = token !== undefined;
    this.log = log;
    this.#options = options;
    this.#cache = parent ? parent.#cache : new Map<string, never>();
    this.#connection = parent
      ? parent.#connection
      : {
          origin: new URL(endpoint).origin,
          token,
          userAgent: `quantsmith/${packageVersion()}`,
          stallMs,
          dispatcherFor: createRouter(options.proxies),
          onWarning(text) {
            if (warnings.has(text) || warnings.size >= MAX_WARNINGS) return;
            warnings.add(text);
            onWarning(`The Hub warns: ${text}.`);
          },
        };
  }

  /** A client for commands. A job waits out a long rate limit, but a member would rather be told when to come back. */
  withShortRetries(): HubClient {
    const maxAttempts = Math.min(3, this.#options.maxAttempts);
    return new HubClient({ ...this.#options, maxAttempts, maxWaitMs: 5000 }, this);
  }

  withoutRetries(): HubClient {
    return new HubClient({ ...this.#options, maxAttempts: 1 }, this);
  }

  /** Makes one attempt. `target` is a path on the Hub or a whole URL. An error status is thrown as a `HubError`. */
  async send(target: string, { json, ...request }: JsonRequest = {}): Promise<HubResponse> {
    const url = new URL(target.startsWith('/') ? this.endpoint + target : target);
    if (json === undefined) return sendOnce(this.#connection, url, request);
    const headers = { 'content-type': 'application/json', ...request.headers };
    return sendOnce(this.#connection, url, { method: 'POST', ...request, headers, body: JSON.stringify(json) });
  }

  /** Makes one attempt at a request whose response is small enough to hold in memory. */
  async fetchOnce(target: string, request?: JsonRequest): Promise<Pick<HubResponse, 'header'> & { text: string }> {
    const { header, body } = await this.send(target, request);
    return { header, text: (await readUpTo(body, MAX_REPLY_BYTES)).toString() };
  }

  /** Sends a request that is safe to repeat, and parses its response. */
  json<T>(target: string, schema: z.ZodType<T>, request: JsonRequest = {}): Promise<T> {
    return this.retrying(async () => parseReply((await this.fetchOnce(target, request)).text, schema), request);
  }

  /** Sends a request that is safe to repeat, and ignores its response. */
  async call(target: string, request: JsonRequest = {}): Promise<void> {
    await this.retrying(() => this.fetchOnce(target, request), request);
  }

  async retrying<T>(operation: () => Promise<T>, { signal, progress, presigned }: RetryOptions = {}): Promise<T> {
    const { maxAttempts, baseDelayMs, maxWaitMs = MAX_WAIT_MS } = this.#options;
    for (let failures = 0; ;) {
      const before = progress?.();
      try {
        return await operation();
      } catch (error) {
        signal?.throwIfAborted();
        if (!(error instanceof HubError) || error.retryInMs === undefined) throw error;
        // Only the caller can replace a signed link that has expired.
        if (presigned && error.code === 'link_refused') throw error;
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

  /** Shares one result among the callers of the next `ttlMs`. A failure is not cached. */
  async cached<T>(key: string, ttlMs: number, load: () => Promise<T>): Promise<T> {
    for (const [it, { until }] of this.#cache) if (until <= Date.now()) this.#cache.delete(it);
    const hit = this.#cache.get(key);
    if (hit) return hit.value as T;
    const pending = this.#pending.get(key) ?? load().finally(() => this.#pending.delete(key));
    this.#pending.set(key, pending);
    const value = (await pending) as T;
    this.#cache.set(key, { value, until: Date.now() + ttlMs });
    return value;
  }

  /**
   * The options that send a call of `@huggingface/hub` through this client. The library holds a placeholder, which
   * shows which of its requests need the token; the real one is added only for the Hub's own origin.
   */
  get library(): { hubUrl: string; accessToken: string; fetch: typeof fetch } {
    const fetchWithRetries: typeof fetch = async (input, init) => {
      const original = new Request(input, { ...init, signal: null });
      const { authorization, ...headers } = Object.fromEntries(original.headers);
      const body = original.body ? new Uint8Array(await original.arrayBuffer()) : undefined;
      const signal = init?.signal ?? undefined;
      const request = { method: original.method, headers, body, signal, presigned: authorization === undefined };
      const attempt = async (): Promise<Response> => {
        const { text, header } = await this.fetchOnce(original.url, request);
        // A page from a gateway in place of the API's JSON is worth another attempt.
        if (!request.presigned && text !== '') parseReply(text, z.unknown());
        return new Response(text, { headers: { link: header('link') ?? '', etag: header('etag') ?? '' } });
      };
      return this.retrying(attempt, request);
    };
    return { hubUrl: this.endpoint, accessToken: 'hf_placeholder', fetch: fetchWithRetries };
  }
}

function parseReply<T>(text: string, schema: z.ZodType<T>): T {
  try {
    return schema.parse(JSON.parse(text));
  } catch (cause) {
    throw unreadableReply(cause);
  }
}
